#include "outfeed/connection/dial.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/loop.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* For how long a step that the peer tripped over is left out. */
#define MEMORY_TIME HOUR

struct dial {
    const struct peer_settings *settings;
    void (*report)(void *owner, const struct dial_report *report);
    void *owner;

    struct stream *stream;
    struct timer *timer;
    bool open; /* neither connecting nor in a TLS handshake */
    struct handshake handshake;
    struct reply_reader reader;
    struct text command; /* what is left to write */
};

const char *dial_step(const struct dial *dial)
{
    if (dial->open)
        return handshake_step_name(dial->handshake.step);
    const struct stream_facts *facts = stream_facts(dial->stream);
    if (facts->awaits_proxy)
        return "proxy";
    return facts->address_count > 0 ? "tls" : "address";
}

const char *dial_explain_silence(const struct dial *dial)
{
    if (stream_facts(dial->stream)->awaits_proxy)
        return "timed out waiting for the proxy";
    if (dial->open && dial->handshake.step == STEP_GREETING && dial->settings->tls != TLS_IMPLICIT)
        return "timed out waiting for the peer; a port that is silent may want `tls: implicit`";
    return "timed out waiting for the peer";
}

static void tell(struct dial *dial, enum dial_news news, const char *step, const char *text)
{
    dial->report(dial->owner, &(struct dial_report){.news = news,
                                                    .step = step,
                                                    .text = text,
                                                    .facts = stream_facts(dial->stream),
                                                    .handshake_step = dial->handshake.step,
                                                    .stream = dial->stream,
                                                    .terms = dial->handshake.terms});
}

static void fail(struct dial *dial, const char *step, const char *cause)
{
    tell(dial, DIAL_FAILED, step, cause);
    dial_cancel(dial);
}

static void start_step(struct dial *dial)
{
    int64_t patience = dial->settings->response_timeout;
    timer_set(dial->timer, patience > 0 ? clock_now() + patience : NEVER);
}

static void on_timeout(void *owner)
{
    fail(owner, dial_step(owner), dial_explain_silence(owner));
}

static void on_failed(void *owner)
{
    struct dial *dial = owner;
    fail(dial, dial_step(dial), stream_error(dial->stream));
}

/* A write that fails shows again in the next read, with whatever the peer said first. */
static void on_writable(void *owner)
{
    struct dial *dial = owner;
    struct text *command = &dial->command, rest = {0};
    ssize_t count =
        command->length > 0
            ? stream_write(dial->stream, &(struct iovec){command->data, command->length}, 1)
            : -1;
    if (count >= 0)
        text_add(&rest, command->data + count, command->length - (size_t)count);
    text_free(command);
    *command = rest;
}

static void send_command(struct dial *dial)
{
    handshake_command(&dial->handshake, dial->settings, &dial->command);
    start_step(dial);
    on_writable(dial);
}

static void on_opened(void *owner)
{
    struct dial *dial = owner;
    const struct stream_facts *facts = stream_facts(dial->stream);
    dial->open = true;
    if (dial->handshake.step == STEP_GREETING && facts->is_proxied) {
        char *text = memory_format("%s has connected us to %s port %d", facts->address,
                                   dial->settings->ip_name, (int)dial->settings->port_number);
        tell(dial, DIAL_STEP_DONE, "proxy", text);
        free(text);
    } else if (dial->handshake.step == STEP_GREETING) {
        tell(dial, DIAL_STEP_DONE, "address", facts->address);
    }
    if (facts->security != NULL)
        tell(dial, DIAL_STEP_DONE, "tls", facts->security);
    send_command(dial);
}

/* Returns whether the dial is still there, and listening. */
static bool take_reply(struct dial *dial, const struct reply *reply, struct span *unread)
{
    struct text note = {0};
    const char *step = dial_step(dial);
    enum handshake_result result = handshake_reply(&dial->handshake, dial->settings, reply, &note);
    if (result == HANDSHAKE_FAILED)
        fail(dial, step, note.data);
    else if (note.length > 0)
        tell(dial, result == HANDSHAKE_DECLINED ? DIAL_STEP_DECLINED : DIAL_STEP_DONE, step,
             note.data);
    text_free(&note);
    if (result == HANDSHAKE_FAILED || result == HANDSHAKE_LISTEN)
        return result == HANDSHAKE_LISTEN;

    if (result == HANDSHAKE_SECURE) {
        /* What came after this reply came in plain text, and is discarded. */
        dial->open = false;
        start_step(dial);
        stream_start_tls(dial->stream);
        return false;
    }
    if (result == HANDSHAKE_COMPRESS) {
        stream_start_compression(dial->stream, dial->settings->compress, *unread);
        unread->length = dial->settings->compress == COMPRESSION_DEFLATE ? 0 : unread->length;
    }
    if (dial->handshake.step != STEP_DONE) {
        send_command(dial);
        return true;
    }
    if (unread->length > 0) {
        fail(dial, step, "the peer sent more than it was asked for");
        return false;
    }
    tell(dial, DIAL_READY, "ready", way_traits[dial->handshake.terms.way].words);
    dial->stream = NULL;
    dial_cancel(dial);
    return false;
}

static void on_readable(void *owner)
{
    struct dial *dial = owner;
    char buffer[4096];
    ssize_t count = stream_read(dial->stream, buffer, sizeof buffer);
    if (count == -EAGAIN)
        return;
    if (count <= 0) {
        fail(dial, dial_step(dial),
             count == 0 ? "the peer closed the connection" : stream_error(dial->stream));
        return;
    }
    struct span unread = {buffer, (size_t)count};
    struct reply reply;
    enum reply_status status;
    while ((status = reply_next(&dial->reader, &unread, &reply)) == REPLY_READY) {
        if (!take_reply(dial, &reply, &unread))
            return;
    }
    if (status == REPLY_ENDLESS)
        fail(dial, dial_step(dial), "the peer sent a line of more than 4096 bytes");
}

/* Nothing is lost without CAPABILITIES. The others are worth a second try, in case it was chance.
 */
static unsigned steps_to_leave_out(const struct dial_plan *plan)
{
    unsigned steps = 0;
    for (int step = 0; step < HANDSHAKE_STEPS && clock_now() < plan->learnt + MEMORY_TIME; step++) {
        if (plan->failures[step] >= (step == STEP_CAPABILITIES ? 1 : 2))
            steps |= 1U << step;
    }
    return steps;
}

static void forget_steps(struct dial_plan *plan)
{
    memset(plan->failures, 0, sizeof plan->failures);
}

bool dial_plan_pass_over(struct dial_plan *plan, const struct stream_facts *facts)
{
    forget_steps(plan);
    if (facts->address_count > 0)
        plan->first_address = facts->address_index + 1;
    bool any_left = ++plan->addresses_tried < facts->address_count;
    if (!any_left)
        plan->addresses_tried = 0;
    return any_left;
}

bool dial_plan_note_failure(struct dial_plan *plan, const struct dial_report *report)
{
    enum handshake_step step = report->handshake_step;
    if (!handshake_step_is_optional(step) || strcmp(report->step, handshake_step_name(step)) != 0)
        return dial_plan_pass_over(plan, report->facts);
    if (clock_now() >= plan->learnt + MEMORY_TIME)
        forget_steps(plan);
    plan->failures[step == STEP_CAPABILITY_LIST ? STEP_CAPABILITIES : step]++;
    plan->learnt = clock_now();
    plan->first_address = report->facts->address_index;
    return true;
}

void dial_plan_note_success(struct dial_plan *plan, const struct stream_facts *facts)
{
    plan->first_address = facts->address_index;
    plan->addresses_tried = 0;
}

struct dial *dial_start(const struct peer_settings *settings, const struct dial_plan *plan,
                        void (*report)(void *owner, const struct dial_report *report), void *owner)
{
    static const struct stream_events events = {
        .opened = on_opened, .readable = on_readable, .writable = on_writable, .failed = on_failed};
    struct dial *dial = memory_zeroed(sizeof *dial);
    *dial = (struct dial){settings,
                          report,
                          owner,
                          stream_open(settings, plan->first_address, &events, dial),
                          .timer = timer_new(on_timeout, dial),
                          .handshake.left_out = steps_to_leave_out(plan)};
    start_step(dial);
    return dial;
}

void dial_rebind(struct dial *dial, const struct peer_settings *settings)
{
    dial->settings = settings;
}

void dial_cancel(struct dial *dial)
{
    stream_close(dial->stream);
    timer_free(dial->timer);
    reply_reader_free(&dial->reader);
    text_free(&dial->command);
    free(dial);
}

#include "outfeed/ctl/probe.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/loop.h"
#include "outfeed/connection/dial.h"
#include "outfeed/nntp/rules.h"
#include "outfeed/report/result.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* For the reply to the trial offer. */
#define OFFER_TIME (30 * SECOND)

struct probe {
    const struct peer_settings *settings;
    struct timer *timer;
    struct dial *dial;
    struct dial_plan plan;

    struct stream *stream;
    struct terms terms;
    struct reply_reader reader;

    enum command_kind asked;
    bool has_offered;
    json_t *steps;
    json_t *reply;
};

static void add_step(struct probe *probe, const char *step, const char *result, const char *text)
{
    json_array_append_new(probe->steps, json_pack("{ss ss so}", "step", step, "result", result,
                                                  "text", field_printable(text)));
}

static void on_report(void *owner, const struct dial_report *report);

static void finish(struct probe *probe, json_t *reply)
{
    if (probe->dial != NULL)
        dial_cancel(probe->dial);
    stream_close(probe->stream);
    timer_set(probe->timer, NEVER);
    probe->reply = reply;
    loop_quit();
}

static void fail(struct probe *probe, const char *step, const char *cause)
{
    add_step(probe, step, "failed", cause);
    finish(probe, result_failure("%s cannot be fed: %s: %s", probe->settings->name, step, cause));
}

/* As the daemon does, it passes over an address that takes nothing. */
static bool try_next_address(struct probe *probe, const char *step, const char *cause)
{
    if (!dial_plan_pass_over(&probe->plan, stream_facts(probe->stream)))
        return false;
    add_step(probe, step, "failed", cause);
    stream_close(probe->stream);
    probe->stream = NULL;
    reply_reader_free(&probe->reader);
    probe->reader = (struct reply_reader){0};
    probe->dial = dial_start(probe->settings, &probe->plan, on_report, probe);
    return true;
}

static void fail_offer(struct probe *probe, const char *cause)
{
    if (!try_next_address(probe, "offer", cause))
        fail(probe, "offer", cause);
}

static void send_line(struct probe *probe, const char *line)
{
    stream_write(probe->stream, &(struct iovec){(void *)line, strlen(line)}, 1);
}

static void go_on_to_post(struct probe *probe, const struct reply *reply)
{
    bool tells = reply->code == 223 || reply->code == 430;
    char *quoted = reply_quote(reply, probe->settings->password),
         *text = memory_format("the provider %s which articles it has (%s)",
                               tells ? "tells" : "does not tell", quoted);
    add_step(probe, "question", tells ? "ok" : "warning", text);
    free(text);
    free(quoted);
    probe->asked = COMMAND_POST;
    send_line(probe, "POST\r\n");
}

static void judge_offer(struct probe *probe, const struct reply *reply)
{
    enum meaning meaning = rules_meaning(probe->asked, reply->code);
    const char *words = "the peer does not take offers";
    if (probe->asked == COMMAND_STAT && !meaning_ends_connection(meaning)) {
        go_on_to_post(probe, reply);
        return;
    }
    if (probe->asked == COMMAND_POST && meaning == MEANS_WANTED)
        words = "the provider lets us post; we hang up, and post nothing";
    else if (meaning == MEANS_WANTED || meaning == MEANS_REFUSED)
        words = "the peer takes offers";
    else if (meaning == MEANS_DEFERRED)
        words = "the peer puts offers off: it may be paused";
    else if (meaning == MEANS_FORBIDDEN)
        words = rules_advice(probe->terms.way, reply->code);

    char *quoted = reply_quote(reply, probe->settings->password);
    char *text = memory_format("%s (%s)", words, quoted);
    if (probe->terms.reader)
        add_step(probe, "server", "warning", RULES_READER_ADVICE);
    if (meaning == MEANS_WANTED || meaning == MEANS_REFUSED || meaning == MEANS_DEFERRED) {
        add_step(probe, "offer", meaning == MEANS_DEFERRED ? "warning" : "ok", text);
        probe->has_offered = true;
        if (reply->code / 100 != 3) /* after which only a close takes the offer back */
            send_line(probe, "QUIT\r\n");
        finish(probe, result_success("%s %s", probe->settings->name,
                                     probe->terms.reader ? "answers, but may not take a feed"
                                                         : "can be fed"));
    } else {
        fail_offer(probe, text);
    }
    free(text);
    free(quoted);
}

static void on_readable(void *owner)
{
    struct probe *probe = owner;
    char buffer[REPLY_LIMIT];
    struct reply reply;
    ssize_t count = stream_read(probe->stream, buffer, sizeof buffer);
    if (count == -EAGAIN)
        return;
    enum reply_status status =
        count > 0 ? reply_next(&probe->reader, &(struct span){buffer, (size_t)count}, &reply)
                  : REPLY_ENDLESS;
    if (status == REPLY_READY)
        judge_offer(probe, &reply);
    else if (status == REPLY_ENDLESS)
        fail_offer(probe,
                   count < 0 ? stream_error(probe->stream) : "the peer gave no proper reply");
}

static void on_writable(void *owner)
{
    (void)owner;
}

static void on_failed(void *owner)
{
    struct probe *probe = owner;
    fail_offer(probe, stream_error(probe->stream));
}

/* innd asks for a login only when it is offered something. No article has this id. */
static void make_offer(struct probe *probe, const struct dial_report *report)
{
    static const struct stream_events events = {
        .opened = NULL, .readable = on_readable, .writable = on_writable, .failed = on_failed};
    probe->stream = report->stream;
    probe->terms = report->terms;
    if (probe->terms.reader && try_next_address(probe, "server", RULES_READER_ADVICE))
        return;
    stream_hand_over(probe->stream, &events, probe);
    timer_advance(probe->timer, clock_now() + OFFER_TIME);
    probe->asked = way_traits[probe->terms.way].offer;
    char *offer = memory_format("%s <%lld@probe.outfeed.invalid>\r\n",
                                rules_command_name(probe->asked), (long long)clock_now());
    send_line(probe, offer);
    free(offer);
}

static void on_report(void *owner, const struct dial_report *report)
{
    struct probe *probe = owner;
    if (dial_is_over(report->news))
        probe->dial = NULL;
    if (report->news == DIAL_READY) {
        make_offer(probe, report);
    } else if (report->news != DIAL_FAILED) {
        add_step(probe, report->step, report->news == DIAL_STEP_DONE ? "ok" : "warning",
                 report->text);
    } else if (report->handshake_step == STEP_USER && probe->settings->password == NULL &&
               probe->settings->password_file != NULL) {
        add_step(probe, report->step, "skipped",
                 "the password is a credential from systemd, which only the service can see");
        finish(probe,
               result_success("%s answers; its login could not be tested", probe->settings->name));
    } else if (dial_plan_note_failure(&probe->plan, report)) {
        add_step(probe, report->step, "failed", report->text);
        probe->dial = dial_start(probe->settings, &probe->plan, on_report, probe);
    } else {
        fail(probe, report->step, report->text);
    }
}

static void on_timeout(void *owner)
{
    struct probe *probe = owner;
    fail(probe, probe->dial != NULL ? dial_step(probe->dial) : "offer",
         probe->dial != NULL ? dial_explain_silence(probe->dial)
                             : "timed out waiting for the peer");
}

json_t *probe_run(const struct peer_settings *settings, int64_t timeout)
{
    struct probe probe = {settings, .steps = json_array()};
    probe.timer = timer_new(on_timeout, &probe);
    timer_set(probe.timer, timeout > 0 ? clock_now() + timeout : NEVER);
    probe.dial = dial_start(settings, &probe.plan, on_report, &probe);
    loop_run();
    timer_free(probe.timer);
    reply_reader_free(&probe.reader);
    json_object_set_new(probe.reply, "steps", probe.steps);
    json_object_set_new(
        probe.reply, "not_tested",
        json_string(probe.has_offered ? "whether it takes articles: none was sent, and it may "
                                        "reject them for their groups, age or size"
                                      : "the steps after the last, and whether it takes articles"));
    return probe.reply;
}

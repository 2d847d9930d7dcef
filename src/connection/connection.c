#include "outfeed/connection/connection.h"

#include "outfeed/base/loop.h"
#include "outfeed/connection/sender.h"
#include "outfeed/connection/verdict.h"

#include <errno.h>
#include <stdlib.h>

#define QUIT_TIME SECOND

/* A peer that hangs up on the first offer after this much rest was closing an idle connection. */
#define REST_TIME SECOND

enum {
    READ_SIZE = 256 * 1024,
    ORDERED_WINDOW = 512,
};

enum state {
    READY,
    RETIRING, /* takes no new work */
    QUITTING,
};

static const char *const state_names[] = {
    [READY] = "ready", [RETIRING] = "retiring", [QUITTING] = "quitting"};

struct connection {
    enum state state;
    struct stream *stream;
    struct reply_reader reader;
    struct timer *timer;
    struct exchange exchange;
    struct sender sender;
    struct verdicts verdicts;
    bool is_sampling; /* nothing may follow that IHAVE before its end */
    bool has_suspect; /* nor an entry that must go alone */
    bool keeps_beat;

    int64_t opened;
    int64_t began;  /* to wait for the peer */
    int64_t rested; /* how long it was idle before that, until the peer answers */
};

static void set_state(struct connection *connection, enum state state)
{
    const struct exchange *exchange = &connection->exchange;
    connection->state = state;
    log_debug(exchange->setup->trace ? 0 : 1, "%s:%d %s", exchange->setup->name, exchange->number,
              state_names[state]);
}

/* When it last got somewhere. */
static int64_t progressed(const struct connection *connection)
{
    return later(connection->began,
                 later(connection->sender.progressed, connection->verdicts.progressed));
}

static void count_compression(struct connection *connection)
{
    const struct stream_facts *facts = stream_facts(connection->stream);
    const int64_t *counted = connection->exchange.counts.of;
    if (!facts->compressed)
        return;
    exchange_count(&connection->exchange, COUNT_BYTES_BEFORE_COMPRESSION,
                   (int64_t)facts->bytes_before_compression -
                       counted[COUNT_BYTES_BEFORE_COMPRESSION]);
    exchange_count(&connection->exchange, COUNT_BYTES_AFTER_COMPRESSION,
                   (int64_t)facts->bytes_after_compression -
                       counted[COUNT_BYTES_AFTER_COMPRESSION]);
}

/* A `cause` counts against the peer, unless one article turns out to be to blame. */
static void end_as(struct connection *connection, enum ending ending, const char *cause)
{
    char *copy = cause != NULL ? memory_string(cause) : NULL;
    bool is_explained = verdict_abandon(&connection->verdicts, ending);
    connection->exchange.events->ended(connection->exchange.owner, is_explained ? NULL : copy);

    stream_close(connection->stream);
    timer_free(connection->timer);
    reply_reader_free(&connection->reader);
    free(connection);
    free(copy);
}

static void end(struct connection *connection, const char *cause)
{
    end_as(connection, cause != NULL ? ENDED_BY_BREAK : ENDED_BY_US, cause);
}

void connection_close(struct connection *connection)
{
    end(connection, NULL);
}

/* The peer has ended it. That is its right while we want nothing of it. */
static void hang_up(struct connection *connection, enum ending ending, const char *cause)
{
    const struct exchange *exchange = &connection->exchange;
    bool harmless =
        connection->state == QUITTING || connection->rested >= REST_TIME ||
        (pipeline_count(&exchange->pipeline) == 0 && connection->verdicts.confusion == NULL &&
         exchange->remote->articles.failures_in_a_row == 0);
    end_as(connection, harmless ? ENDED_BY_PEER : ending, harmless ? NULL : cause);
}

/* A peer that says why it takes no offers has nothing against one of them. One that says so behind
 * an article may have. */
static enum ending ending_of(const struct connection *connection)
{
    const struct ring *unanswered = &connection->exchange.pipeline.unanswered;
    return unanswered->count > 0 && !command_carries_article(commands_at(unanswered, 0))
               ? ENDED_BY_PEER
               : ENDED_BY_BREAK;
}

enum reading {
    READ_SOMETHING,
    READ_NOTHING,
    READ_THE_END, /* the connection is gone */
};

static enum reading take_replies(struct connection *connection, struct span input)
{
    int64_t now = clock_now();
    struct text cause = {0};
    struct reply reply;
    enum reply_status status = REPLY_NONE;
    enum verdict_result result = VERDICT_GO_ON;
    while (result == VERDICT_GO_ON &&
           (status = reply_next(&connection->reader, &input, &reply)) == REPLY_READY) {
        result = verdict_take(&connection->verdicts, &reply, now, &cause);
        if (result == VERDICT_GO_ON)
            connection->rested = 0;
    }

    if (status == REPLY_ENDLESS)
        end(connection, "the peer sent a line of more than 4096 bytes");
    else if (result == VERDICT_HUNG_UP ||
             (result == VERDICT_BROKEN && connection->state == QUITTING))
        hang_up(connection, ending_of(connection), cause.data);
    else if (result == VERDICT_BROKEN)
        end_as(connection, ending_of(connection), cause.data);
    else if (connection->verdicts.confusion != NULL)
        connection_retire(connection);
    text_free(&cause);
    return status == REPLY_NONE ? READ_SOMETHING : READ_THE_END;
}

static enum reading read_replies(struct connection *connection)
{
    static char buffer[READ_SIZE];
    ssize_t count = stream_read(connection->stream, buffer, sizeof buffer);
    if (count > 0)
        return take_replies(connection, (struct span){buffer, (size_t)count});
    if (count == -EAGAIN)
        return READ_NOTHING;
    hang_up(connection, ENDED_BY_BREAK,
            count == 0 ? "the peer closed the connection" : stream_error(connection->stream));
    return READ_THE_END;
}

void connection_keep_beat(struct connection *connection, bool on)
{
    const struct exchange *exchange = &connection->exchange;
    on = on && connection->state == READY && exchange_way(exchange)->is_pipelined &&
         pipeline_count(&exchange->pipeline) > 0;
    if (on != connection->keeps_beat)
        stream_pause_reading(connection->stream, on);
    connection->keeps_beat = on;
}

void connection_collect(struct connection *connection)
{
    if (connection->keeps_beat)
        read_replies(connection);
}

static void ask_to_run(void *owner)
{
    struct connection *connection = owner;
    connection->exchange.events->ready(connection->exchange.owner);
}

static void on_readable(void *owner)
{
    if (read_replies(owner) == READ_SOMETHING)
        ask_to_run(owner);
}

static void on_writable(void *owner)
{
    struct connection *connection = owner;
    sender_unblock(&connection->sender);
    ask_to_run(connection);
}

/* Verdicts, and the peer's reason, may have come before the write failed. */
static void on_failed(void *owner)
{
    struct connection *connection = owner;
    char *cause = memory_format("cannot write to the peer: %s", stream_error(connection->stream));
    enum reading reading = READ_SOMETHING;
    for (int reads = 0; reads < 64 && reading == READ_SOMETHING; reads++)
        reading = read_replies(connection);
    if (reading != READ_THE_END)
        hang_up(connection, ENDED_BY_BREAK, cause);
    free(cause);
}

struct connection *connection_new(struct remote *remote, int number, struct stream *stream,
                                  struct terms terms, const struct connection_events *events,
                                  void *owner)
{
    static const struct stream_events stream_events = {
        .opened = NULL, .readable = on_readable, .writable = on_writable, .failed = on_failed};
    struct connection *connection = memory_zeroed(sizeof *connection);
    int64_t now = clock_now();
    *connection = (struct connection){
        .stream = stream,
        .timer = timer_new(ask_to_run, connection),
        .exchange = {.remote = remote,
                     .setup = remote->setup,
                     .events = events,
                     .owner = owner,
                     .number = number,
                     .terms = terms,
                     .pipeline.header_only = terms.header_only},
        .sender = {.exchange = &connection->exchange, .stream = stream},
        .verdicts = {.exchange = &connection->exchange},
        .opened = now,
        .began = now,
    };

    pace_start(&connection->exchange.pace);
    stream_hand_over(stream, &stream_events, connection);
    return connection;
}

static size_t window(const struct connection *connection)
{
    const struct exchange *exchange = &connection->exchange;
    const struct peer_settings *settings = exchange->setup->settings;
    bool is_ordered = settings_is_ordered(settings);
    if (!exchange_way(exchange)->is_pipelined || exchange->is_unwinding ||
        connection->is_sampling ||
        (connection->has_suspect && pipeline_count(&exchange->pipeline) > 0) ||
        (is_ordered && exchange->remote->is_lockstep) || remote_wants_sample(exchange->remote))
        return 1;
    size_t size = settings->max_queue_size > 0 ? (size_t)settings->max_queue_size
                                               : pace_window(&exchange->pace);
    return is_ordered ? smaller(size, ORDERED_WINDOW) : size;
}

enum connection_room connection_room(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;
    bool is_full = pipeline_count(&exchange->pipeline) >= window(connection);
    if (!is_full && connection->state == READY && connection->sender.wait != WAITING_FOR_SOCKET)
        return CONNECTION_HAS_ROOM;
    if (is_full && !connection->sender.is_at_max_rate)
        pace_note_full(&exchange->pace);
    return connection->sender.wait == WAITING_FOR_TURN ? CONNECTION_IS_BEHIND : CONNECTION_IS_FULL;
}

bool connection_may_take(const struct connection *connection, const struct entry *entry)
{
    return !breaks_must_go_alone(entry) || pipeline_count(&connection->exchange.pipeline) == 0;
}

void connection_offer(struct connection *connection, struct entry *entry, bool asking, int64_t now)
{
    struct exchange *exchange = &connection->exchange;
    if (pipeline_count(&exchange->pipeline) == 0) {
        connection->rested = now - progressed(connection);
        connection->began = now;
        exchange->is_unwinding = false;
        connection->has_suspect = breaks_must_go_alone(entry);
        connection->is_sampling =
            exchange_way(exchange)->is_pipelined && remote_wants_sample(exchange->remote);
    }

    /* In strict order, an article that goes unasked could pass one that is being asked for. */
    asking |=
        entry->is_refeed || entry->keeps_order || settings_is_ordered(exchange->setup->settings);
    struct command command = {
        .entry = entry,
        .kind = (uint8_t)exchange_way(exchange)->offer,
        .is_offer = true,
        .is_timed = pace_time(&exchange->pace, pipeline_count(&exchange->pipeline), now)};
    if (!exchange_way(exchange)->is_pipelined) {
        command.read_first = exchange_way(exchange)->reads_first || exchange->remote->reads_first;
    } else if (connection->is_sampling) {
        command.kind = COMMAND_IHAVE;
        command.read_first = command.is_sample = true;
        remote_begin_sample(exchange->remote);
    } else if (exchange->pace.no_check && !asking && entry->deferrals == 0 && entry->strikes == 0) {
        command.kind = COMMAND_TAKETHIS;
    }
    pipeline_push(&exchange->pipeline, command);
}

void connection_retire(struct connection *connection)
{
    if (connection->state == READY) {
        set_state(connection, RETIRING);
        connection->exchange.events->wake(connection->exchange.owner, 0);
    }
}

static int64_t after(int64_t start, int64_t period)
{
    return period > 0 ? start + period : NEVER;
}

/* Returns whether the moment has come; if not, sets the timer for it. */
static bool has_come(struct connection *connection, int64_t moment, int64_t now)
{
    if (now < moment)
        timer_advance(connection->timer, moment);
    return now >= moment;
}

/* Returns whether the connection is there still. */
static bool watch_clock(struct connection *connection, int64_t now)
{
    const struct peer_settings *settings = connection->exchange.setup->settings;
    struct verdicts *verdicts = &connection->verdicts;
    bool idle = pipeline_count(&connection->exchange.pipeline) == 0;
    if (idle)
        verdict_idle(verdicts, now);
    if (verdicts->rejections.count > 0)
        timer_advance(connection->timer, verdict_confirm(verdicts, now));
    if (connection->state == READY &&
        (has_come(connection, after(connection->opened, settings->close_period), now) ||
         (idle &&
          has_come(connection, after(progressed(connection), settings->article_timeout), now))))
        set_state(connection, RETIRING);

    if (connection->state == RETIRING && idle && verdicts->confusion == NULL) {
        set_state(connection, QUITTING);
        connection->began = now;
        stream_write(connection->stream, &(struct iovec){(void *)"QUIT\r\n", 6}, 1);
    }
    if (connection->state == QUITTING && has_come(connection, connection->began + QUIT_TIME, now))
        end(connection, NULL);
    else if (idle && verdicts->confusion != NULL)
        end(connection, verdicts->confusion);
    else if (!idle &&
             has_come(connection, after(progressed(connection), settings->response_timeout), now))
        end(connection, connection->sender.wait == WAITING_FOR_SOCKET
                            ? "timed out: the peer has stopped reading"
                            : "timed out waiting for a reply");
    else
        return true;
    return false;
}

bool connection_run(struct connection *connection, int64_t now)
{
    const struct pipeline *pipeline = &connection->exchange.pipeline;
    enum sender_result result = SENDER_OK;
    if (pipeline->unsent.count > 0 || connection->sender.wait == WAITING_FOR_TURN) {
        result = sender_run(&connection->sender, now);
        count_compression(connection);
    }
    /* The time that our own disk or max-rate takes is not held against the peer. */
    if (pipeline->unanswered.count == 0 && pipeline->unsent.count > 0 &&
        connection->sender.wait != WAITING_FOR_SOCKET)
        connection->began = now;

    if (result == SENDER_STREAM_FAILED)
        on_failed(connection);
    else if (result == SENDER_STRANDED)
        end(connection, NULL);
    return result == SENDER_OK && watch_clock(connection, now);
}

size_t connection_in_flight(const struct connection *connection)
{
    return pipeline_count(&connection->exchange.pipeline) +
           (connection->verdicts.bad_offer != NULL);
}

void connection_visit(struct connection *connection, entry_visitor *visit, void *owner)
{
    verdict_visit(&connection->verdicts, visit, owner);
    pipeline_visit(&connection->exchange.pipeline, visit, owner);
}

const struct counts *connection_counts(const struct connection *connection)
{
    return &connection->exchange.counts;
}

struct connection_snapshot connection_snapshot(const struct connection *connection)
{
    const struct exchange *exchange = &connection->exchange;
    return (struct connection_snapshot){
        .number = exchange->number,
        .state = state_names[connection->state],
        .mode = exchange->pace.no_check ? "no-check" : exchange_way(exchange)->name,
        .facts = stream_facts(connection->stream),
        .counts = &exchange->counts,
        .header_only = exchange->terms.header_only,
        .window = window(connection),
        .in_flight = pipeline_count(&exchange->pipeline),
        .opened = connection->opened,
    };
}

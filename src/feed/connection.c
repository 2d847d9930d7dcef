#include "outfeed/feed/connection.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/feed/sender.h"
#include "outfeed/feed/verdict.h"

#include <errno.h>
#include <stdlib.h>

#define QUIT_TIME SECOND

/* A peer that hangs up on the first offer after this much rest was closing an idle connection. */
#define REST_TIME SECOND

enum {
    READ_SIZE = 256 * 1024
};

bool connection_is_traced(const struct connection *connection)
{
    return connection->peer->trace || log_debug_level() >= 2;
}

const char *connection_state_name(const struct connection *connection)
{
    static const char *const names[] = {"ready", "retiring", "quitting"};
    return names[connection->state];
}

static void set_state(struct connection *connection, enum connection_state state)
{
    connection->state = state;
    log_debug(connection->peer->trace ? 0 : 1, "%s:%d %s", connection->peer->name,
              connection->number, connection_state_name(connection));
}

static void count_compression(struct connection *connection)
{
    const struct stream_facts *facts = stream_facts(connection->stream);
    const int64_t *counted = connection->counts.of;
    connection_count(connection, COUNT_BYTES_BEFORE_COMPRESSION,
                     (int64_t)facts->bytes_before_compression -
                         counted[COUNT_BYTES_BEFORE_COMPRESSION]);
    connection_count(connection, COUNT_BYTES_AFTER_COMPRESSION,
                     (int64_t)facts->bytes_after_compression -
                         counted[COUNT_BYTES_AFTER_COMPRESSION]);
}

void connection_end(struct connection *connection, const char *cause)
{
    struct peer *peer = connection->peer;
    loader_cancel(peer->master->loader, &connection->ticket);
    verdict_abandon(connection, cause != NULL);
    statistics_end_connection(connection);
    TAILQ_REMOVE(&peer->pool.connections, connection, link);
    peer->pool.count--;
    if (cause != NULL)
        pool_failed(peer, cause);
    peer_wake(peer, 0);

    stream_close(connection->stream);
    timer_free(connection->timer);
    reply_reader_free(&connection->reader);
    free(connection);
}

/* The peer has ended it. That is its right while we want nothing of it. */
static void hang_up(struct connection *connection, const char *cause)
{
    bool harmless =
        connection->state == CONNECTION_QUITTING || connection->rested >= REST_TIME ||
        (pipeline_count(&connection->pipeline) == 0 && connection->counts.of[COUNT_REQUEUED] == 0);
    connection_end(connection, harmless ? NULL : cause);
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
           (status = reply_next(&connection->reader, &input, &reply)) == REPLY_READY)
        result = verdict_take(connection, &reply, now, &cause);

    if (status == REPLY_ENDLESS)
        connection_end(connection, "the peer sent a line of more than 4096 bytes");
    else if (result == VERDICT_HUNG_UP ||
             (result == VERDICT_BROKEN && connection->state == CONNECTION_QUITTING))
        hang_up(connection, cause.data);
    else if (result == VERDICT_BROKEN)
        connection_end(connection, cause.data);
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
    hang_up(connection,
            count == 0 ? "the peer closed the connection" : stream_error(connection->stream));
    return READ_THE_END;
}

static void on_readable(void *owner)
{
    struct connection *connection = owner;
    struct peer *peer = connection->peer;
    if (read_replies(connection) != READ_NOTHING)
        peer_run(peer);
}

static void on_unblocked(void *owner)
{
    struct connection *connection = owner;
    connection->wait = WAITING_FOR_NOTHING;
    peer_run(connection->peer);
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
        hang_up(connection, cause);
    free(cause);
}

static void on_timer(void *owner)
{
    struct connection *connection = owner;
    peer_run(connection->peer);
}

void connection_new(struct peer *peer, struct stream *stream, struct terms terms)
{
    static const struct stream_events events = {NULL, on_readable, on_unblocked, on_failed};
    struct connection *connection = memory_zeroed(sizeof *connection), *other;
    int64_t now = clock_now();
    *connection = (struct connection){
        .peer = peer,
        .stream = stream,
        .terms = terms,
        .pipeline.header_only = terms.header_only,
        .ticket = {.pipeline = &connection->pipeline, .resume = on_unblocked, .owner = connection},
        .timer = timer_new(on_timer, connection),
        .opened = now,
        .progressed = now,
        .logged = now,
    };
    pace_start(&connection->pace);
    stream_hand_over(stream, &events, connection);

    for (other = TAILQ_FIRST(&peer->pool.connections); other != NULL;) {
        bool taken = other->number == connection->number;
        connection->number += taken;
        other = taken ? TAILQ_FIRST(&peer->pool.connections) : TAILQ_NEXT(other, link);
    }
    TAILQ_INSERT_TAIL(&peer->pool.connections, connection, link);
    peer->pool.count++;
    if (peer->pool.failures <= 1)
        log_notice("%s:%d connected", peer->name, connection->number);
}

size_t connection_window(const struct connection *connection)
{
    const struct peer *peer = connection->peer;
    if (!connection->terms.streaming || peer_is_ordered(peer))
        return 1;
    return peer->settings->max_queue_size > 0 ? (size_t)peer->settings->max_queue_size
                                              : connection->pace.window;
}

bool connection_has_room(const struct connection *connection)
{
    return connection->state == CONNECTION_READY && connection->wait != WAITING_FOR_SOCKET &&
           pipeline_count(&connection->pipeline) < connection_window(connection);
}

void connection_offer(struct connection *connection, struct entry *entry, int64_t now)
{
    if (pipeline_count(&connection->pipeline) == 0) {
        connection->rested = now - connection->progressed;
        connection->progressed = now;
    }
    struct command command = {entry, .kind = COMMAND_CHECK, .is_offer = true,
                              .is_timed = pace_time(&connection->pace, now)};
    if (!connection->terms.streaming) {
        command.kind = COMMAND_IHAVE;
        command.read_first = connection->peer->pool.reads_first;
    } else if (connection->pace.no_check && entry->deferrals == 0 && entry->strikes == 0) {
        command.kind = COMMAND_TAKETHIS;
    }
    pipeline_push(&connection->pipeline, command);
}

void connection_retire(struct connection *connection)
{
    if (connection->state == CONNECTION_READY) {
        set_state(connection, CONNECTION_RETIRING);
        peer_wake(connection->peer, 0);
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

static void watch_clock(struct connection *connection, int64_t now)
{
    const struct peer_settings *settings = connection->peer->settings;
    bool idle = pipeline_count(&connection->pipeline) == 0;
    if (idle)
        verdict_idle(connection, now);
    if (connection->rejections.count > 0)
        timer_advance(connection->timer, verdict_confirm(connection, now));
    if (connection->state == CONNECTION_READY &&
        (has_come(connection, after(connection->opened, settings->close_period), now) ||
         (idle &&
          has_come(connection, after(connection->progressed, settings->article_timeout), now))))
        set_state(connection, CONNECTION_RETIRING);

    if (connection->state == CONNECTION_RETIRING && idle) {
        set_state(connection, CONNECTION_QUITTING);
        connection->progressed = now;
        stream_write(connection->stream, &(struct iovec){(void *)"QUIT\r\n", 6}, 1);
    }
    if (connection->state == CONNECTION_QUITTING) {
        if (has_come(connection, connection->progressed + QUIT_TIME, now))
            connection_end(connection, NULL);
    } else if (!idle && has_come(connection,
                                 after(connection->progressed, settings->response_timeout), now)) {
        connection_end(connection, connection->wait == WAITING_FOR_SOCKET
                                       ? "timed out: the peer has stopped reading"
                                       : "timed out waiting for a reply");
    }
}

void connection_run(struct connection *connection, int64_t now)
{
    enum sender_result result = SENDER_OK;
    if (connection->wait == WAITING_FOR_TURN)
        connection->wait = WAITING_FOR_NOTHING;
    if (connection->wait == WAITING_FOR_NOTHING && connection->pipeline.unsent.count > 0) {
        result = sender_run(connection, now);
        count_compression(connection);
    }
    /* The time that our own disk or max-rate takes is not held against the peer. */
    if (connection->pipeline.unanswered.count == 0 && connection->pipeline.unsent.count > 0 &&
        connection->wait != WAITING_FOR_SOCKET)
        connection->progressed = now;

    if (result == SENDER_STREAM_FAILED)
        on_failed(connection);
    else if (result == SENDER_STRANDED)
        connection_end(connection, NULL);
    else
        watch_clock(connection, now);
}

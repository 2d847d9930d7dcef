#include "outfeed/feed/sender.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/inn/spool.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

/* Unless article-memory is set, articles that are half sent are kept on top of the cache, for as
 * long as their peers keep reading. Otherwise each write to a slow peer might read one again. */
#define IN_USE_TIME (2 * SECOND)

enum {
    CACHE_SIZE = 24 * 1024 * 1024,
    WRITE_SIZE = 256 * 1024, /* small enough to stay in the CPU's cache from read to write */
    TURN_SIZE = 1024 * 1024, /* after which other connections get their turn */
};

struct turn {
    struct connection *connection;
    size_t provided; /* bytes of articles, which may be more than goes on the wire */
    const struct command *stopped_at; /* whose article the loader has put off */
};

static bool adopt_id(struct entry *entry)
{
    struct span id = article_header(entry->article->bytes, "Message-ID");
    if (line_is_id(id))
        entry_set_id(entry, id);
    return entry->id_length > 0;
}

static bool provide(void *owner, struct command *command)
{
    struct turn *turn = owner;
    const struct peer *peer = turn->connection->peer;
    struct entry *entry = command->entry;
    if (turn->provided >= turn->connection->ticket.batch_size)
        return false;
    enum loader_result result = loader_load(peer->master->loader, command);
    if (result == LOADER_LATER)
        turn->stopped_at = command;
    if (result != LOADER_READY)
        return false;

    turn->provided += entry->article->bytes.length;
    int64_t largest = peer->settings->max_article_size;
    if (largest > 0 && (int64_t)entry->article->bytes.length - 3 > largest)
        command->obstacle = SPOOL_TOO_LARGE;
    else if (entry->id_length == 0 && !adopt_id(entry))
        command->obstacle = SPOOL_GONE;
    return command->obstacle == 0;
}

/* The operator can put the line back by renaming the file to the peer's name. */
static bool set_aside(struct peer *peer, const struct entry *entry)
{
    struct text line = {0};
    char *name = memory_format("%s.aside", peer->name);
    int fd = openat(peer->master->store->directory, name, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC,
                    0664);
    entry_format(entry, &line);
    bool written = fd >= 0 && write(fd, line.data, line.length) == (ssize_t)line.length;
    if (written) {
        commit_sync(&peer->master->store->gathered, fd);
        peer->master->store->names_changed = true;
        log_error("%s: reading %.*s (%s) keeps killing the worker; it is set aside in %s",
                  peer->name, SPAN_ARGS(entry_id(entry)), entry_token(entry), name);
    }
    if (fd >= 0)
        close(fd);
    text_free(&line);
    free(name);
    return written;
}

static void give_up(struct peer *peer, const struct command *command, int64_t now)
{
    struct entry *entry = command->entry;
    if (command->obstacle == SPOOL_GONE) {
        if (peer->master->settings->log_missing)
            log_notice("%s article missing: %.*s %s", peer->name, SPAN_ARGS(entry_id(entry)),
                       entry_token(entry));
        peer_settle(peer, entry, COUNT_MISSING, now);
    } else if (command->obstacle == SPOOL_TOO_LARGE) {
        log_trouble(peer->name, "%.*s is dropped: it is larger than max-article-size or 128 MB",
                    SPAN_ARGS(entry_id(entry)));
        peer_settle(peer, entry, COUNT_DROPPED, now);
    } else if (command->obstacle == SPOOL_POISONED && set_aside(peer, entry)) {
        peer_settle(peer, entry, COUNT_DROPPED, now);
    } else {
        peer_postpone(peer, entry, now);
    }
}

/* Deals with a first command whose article cannot be sent. False if the peer is waiting for it. */
static bool clear_obstacle(struct connection *connection, int64_t now)
{
    struct pipeline *pipeline = &connection->pipeline;
    if (pipeline->sent > 0)
        return false;
    struct command command = pipeline_withdraw(pipeline);
    if (command.is_timed)
        connection->pace.timed_since = 0;
    give_up(connection->peer, &command, now);
    peer_wake(connection->peer, 0);

    /* IHAVE has no way to take an offer back. From now on, look before offering. */
    connection->peer->pool.reads_first |= command.kind == COMMAND_ARTICLE;
    return command.kind != COMMAND_ARTICLE;
}

static void note_sent(void *owner, const struct command *command)
{
    struct connection *connection = owner;
    connection_count(connection, COUNT_OFFERED, command->is_offer);
    if (connection_is_traced(connection))
        log_debug(0, "%s:%d > %s %.*s", connection->peer->name, connection->number,
                  rules_command_name(command->kind), SPAN_ARGS(entry_id(command->entry)));
}

static bool write_output(struct connection *connection, const struct output *output, int64_t now)
{
    struct pipeline *pipeline = &connection->pipeline;
    ssize_t count = stream_write(connection->stream, output->parts, output->count);
    if (count < 0)
        return false;
    if (count > 0 && pipeline->unanswered.count == 0)
        connection->progressed = now;
    if ((size_t)count < output->size)
        connection->wait = WAITING_FOR_SOCKET;
    connection_count(connection, COUNT_SENT_BYTES, count);
    pool_spend(connection, (size_t)count);
    pipeline_advance(pipeline, (size_t)count, note_sent, connection);

    struct article *begun =
        pipeline->sent > 0 ? commands_at(&pipeline->unsent, 0)->entry->article : NULL;
    if (begun != NULL)
        article_touch(begun, now + IN_USE_TIME);
    return true;
}

/* article-memory is a hard limit. Without one, the cache spares the articles in use. */
static void trim_cache(size_t budget, int64_t now)
{
    if (budget > 0)
        article_trim_cache(budget, NEVER);
    else
        article_trim_cache(CACHE_SIZE, now);
}

enum sender_result sender_run(struct connection *connection, int64_t now)
{
    static struct output output;
    struct peer *peer = connection->peer;
    struct pipeline *pipeline = &connection->pipeline;
    size_t budget = (size_t)peer->master->settings->article_memory;
    size_t batch = smaller(WRITE_SIZE, stream_write_size(connection->stream));
    connection->ticket.batch_size = budget > 0 ? smaller(batch, budget / 4 + 1) : batch;

    for (size_t written = 0;
         pipeline->unsent.count > 0 && connection->wait == WAITING_FOR_NOTHING;) {
        size_t limit = smaller(stream_write_size(connection->stream), pool_allowance(peer, now));
        if (limit == 0 || written >= TURN_SIZE) {
            connection->wait = limit > 0 ? WAITING_FOR_TURN : WAITING_FOR_NOTHING;
            peer_wake(peer, limit > 0 ? 0 : NEVER);
            break;
        }
        if (commands_at(&pipeline->unsent, 0)->obstacle != 0) {
            if (!clear_obstacle(connection, now))
                return SENDER_STRANDED;
            continue;
        }

        struct turn turn = {connection, 0, NULL};
        output.limit = limit;
        if (!pipeline_gather(pipeline, &output, provide, &turn))
            return SENDER_STRANDED;
        if (output.size > 0 && !write_output(connection, &output, now))
            return SENDER_STREAM_FAILED;
        if (output.size == 0 && turn.stopped_at != NULL) {
            connection->wait = WAITING_FOR_SPOOL;
            loader_wait(peer->master->loader, &connection->ticket, turn.stopped_at);
        }
        trim_cache(budget, now);
        written += output.size > turn.provided ? output.size : turn.provided;
    }
    return SENDER_OK;
}

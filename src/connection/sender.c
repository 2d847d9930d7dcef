#include "outfeed/connection/sender.h"

#include "outfeed/spool/cache.h"

/* Unless article-memory is set, articles that are half sent are kept on top of the cache, for as
 * long as their peers keep reading. Otherwise each write to a slow peer might read one again. */
#define IN_USE_TIME (2 * SECOND)

enum {
    CACHE_SIZE = 24 * 1024 * 1024,
    WRITE_SIZE = 256 * 1024, /* small enough to stay in the CPU's cache from read to write */
    TURN_SIZE = 1024 * 1024, /* after which other connections get their turn */
};

struct turn {
    struct sender *sender;
    size_t provided;                /* bytes of articles, which may be more than goes on the wire */
    const struct entry *stopped_at; /* whose article the loader has put off */
};

static size_t list_wanted(void *owner, struct entry **entries, size_t limit)
{
    const struct ring *unsent = &((struct sender *)owner)->exchange->pipeline.unsent;
    size_t count = 0;
    for (size_t i = 0; i < unsent->count && count < limit; i++) {
        const struct command *command = commands_at(unsent, i);
        if (command_needs_article(command) && cache_article(command->entry) == NULL &&
            command->obstacle == 0)
            entries[count++] = command->entry;
    }
    return count;
}

static void note_obstacle(void *owner, const struct entry *entry, enum spool_result result)
{
    const struct ring *unsent = &((struct sender *)owner)->exchange->pipeline.unsent;
    for (size_t i = 0; i < unsent->count; i++) {
        if (commands_at(unsent, i)->entry == entry)
            commands_at(unsent, i)->obstacle = (uint8_t)result;
    }
}

void sender_unblock(struct sender *sender)
{
    if (sender->wait == WAITING_FOR_SOCKET)
        sender->wait = WAITING_FOR_NOTHING;
}

static void resume(void *owner)
{
    struct sender *sender = owner;
    sender->wait = WAITING_FOR_NOTHING;
    sender->exchange->events->ready(sender->exchange->owner);
}

void sender_init(struct sender *sender, struct exchange *exchange, struct stream *stream)
{
    static const struct loader_events events = {list_wanted, note_obstacle, resume};
    *sender = (struct sender){exchange, stream, .ticket = {&events, sender}};
}

void sender_end(struct sender *sender)
{
    loader_cancel(sender->exchange->setup->loader, &sender->ticket);
}

static bool adopt_id(struct entry *entry)
{
    struct span id = article_header(cache_article(entry)->bytes, "Message-ID");
    if (line_is_id(id))
        entry_set_id(entry, id);
    return entry->id_length > 0;
}

static bool provide(void *owner, struct command *command)
{
    struct turn *turn = owner;
    const struct remote_setup *setup = turn->sender->exchange->setup;
    struct entry *entry = command->entry;
    enum spool_result result;
    if (turn->provided >= turn->sender->ticket.batch_size || command->obstacle != 0)
        return false;
    if (!loader_load(setup->loader, entry, &result)) {
        turn->stopped_at = entry;
        return false;
    }
    if (result == SPOOL_FOUND) {
        size_t size = cache_article(entry)->bytes.length;
        int64_t largest = setup->settings->max_article_size;
        turn->provided += size;
        if (largest > 0 && (int64_t)size - 3 > largest)
            result = SPOOL_TOO_LARGE;
        else if (entry->id_length == 0 && !adopt_id(entry))
            result = SPOOL_GONE;
    }
    command->obstacle = (uint8_t)result;
    return result == SPOOL_FOUND;
}

/* Deals with a first command whose article cannot be sent. False if the peer is waiting for it. */
static bool clear_obstacle(struct exchange *exchange, int64_t now)
{
    if (exchange->pipeline.sent > 0)
        return false;
    struct command command = pipeline_withdraw(&exchange->pipeline);
    if (command.is_timed)
        pace_cancel_timing(&exchange->pace);
    exchange->events->unreadable(exchange->owner, command.entry, command.obstacle, now);
    exchange->events->wake(exchange->owner, 0);
    if (command.kind == COMMAND_ARTICLE)
        remote_read_first(exchange->remote);
    return command.kind != COMMAND_ARTICLE;
}

static void note_sent(void *owner, const struct command *command)
{
    struct exchange *exchange = owner;
    exchange_count(exchange, COUNT_OFFERED, command->is_offer);
    if (exchange_is_traced(exchange))
        log_debug(0, "%s:%d > %s %.*s", exchange->setup->name, exchange->number,
                  rules_command_name(command->kind), SPAN_ARGS(entry_id(command->entry)));
}

static bool write_output(struct sender *sender, const struct output *output, int64_t now)
{
    struct exchange *exchange = sender->exchange;
    struct pipeline *pipeline = &exchange->pipeline;
    ssize_t count = stream_write(sender->stream, output->parts, output->count);
    if (count < 0)
        return false;
    if (count > 0 && pipeline->unanswered.count == 0)
        sender->progressed = now;
    if ((size_t)count < output->size)
        sender->wait = WAITING_FOR_SOCKET;
    exchange_count(exchange, COUNT_SENT_BYTES, count);
    remote_spend(exchange->remote, (size_t)count);
    pipeline_advance(pipeline, (size_t)count, note_sent, exchange);

    struct article *begun =
        pipeline->sent > 0 ? cache_article(commands_at(&pipeline->unsent, 0)->entry) : NULL;
    if (begun != NULL)
        cache_touch(begun, now + IN_USE_TIME);
    return true;
}

/* article-memory is a hard limit. Without one, the cache spares the articles in use. */
static void trim_cache(size_t budget, int64_t now)
{
    if (budget > 0)
        cache_trim(budget, NEVER);
    else
        cache_trim(CACHE_SIZE, now);
}

enum sender_result sender_run(struct sender *sender, int64_t now)
{
    static struct output output;
    struct exchange *exchange = sender->exchange;
    struct pipeline *pipeline = &exchange->pipeline;
    if (sender->wait == WAITING_FOR_TURN)
        sender->wait = WAITING_FOR_NOTHING;
    size_t budget = exchange->setup->article_memory;
    size_t batch = smaller(WRITE_SIZE, stream_write_size(sender->stream));
    sender->ticket.batch_size = budget > 0 ? smaller(batch, budget / 4 + 1) : batch;

    for (size_t written = 0; pipeline->unsent.count > 0 && sender->wait == WAITING_FOR_NOTHING;) {
        int64_t retry = 0;
        size_t limit = smaller(stream_write_size(sender->stream),
                               remote_allowance(exchange->remote, now, &retry));
        if (limit == 0 || written >= TURN_SIZE) {
            sender->wait = limit > 0 ? WAITING_FOR_TURN : WAITING_FOR_NOTHING;
            exchange->events->wake(exchange->owner, retry);
            break;
        }
        if (commands_at(&pipeline->unsent, 0)->obstacle != 0) {
            if (!clear_obstacle(exchange, now))
                return SENDER_STRANDED;
            continue;
        }

        struct turn turn = {sender, 0, NULL};
        output.limit = limit;
        if (!pipeline_gather(pipeline, &output, provide, &turn))
            return SENDER_STRANDED;
        if (output.size > 0 && !write_output(sender, &output, now))
            return SENDER_STREAM_FAILED;
        if (output.size == 0 && turn.stopped_at != NULL) {
            sender->wait = WAITING_FOR_SPOOL;
            loader_wait(exchange->setup->loader, &sender->ticket, turn.stopped_at);
        }
        trim_cache(budget, now);
        written += output.size > turn.provided ? output.size : turn.provided;
    }
    return SENDER_OK;
}

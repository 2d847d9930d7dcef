#include "outfeed/connection/sender.h"

#include "outfeed/connection/authorship.h"
#include "outfeed/connection/reposting.h"
#include "outfeed/spool/cache.h"

#include <stdlib.h>

/* Unless article-memory is set, articles that are half sent are kept on top of the cache, for as
 * long as their peers keep reading. Otherwise each write to a slow peer might read one again. */
#define IN_USE_TIME (2 * SECOND)

/* Articles keep their order, unless one takes longer than this to read. */
#define ORDER_TIME (250 * MILLISECOND)

enum {
    CACHE_SIZE = 24 * 1024 * 1024,
    WRITE_SIZE = 256 * 1024, /* small enough to stay in the CPU's cache from read to write */
    TURN_SIZE = 1024 * 1024, /* after which other connections get their turn */
};

/* The gathering of one write. */
struct turn {
    struct sender *sender;
    int64_t now;
    size_t limit, provided;     /* bytes of articles, which may be more than goes on the wire */
    bool must_wait;             /* for the article at which it has stopped */
    enum spool_result obstacle; /* or why that cannot be sent */
    const char *cause;
};

void sender_unblock(struct sender *sender)
{
    if (sender->wait == WAITING_FOR_SOCKET)
        sender->wait = WAITING_FOR_NOTHING;
}

static size_t cache_budget(const struct sender *sender)
{
    size_t limit = sender->exchange->setup->article_memory;
    return limit > 0 ? limit : CACHE_SIZE;
}

static bool adopt_id(struct entry *entry)
{
    struct span id = article_header(cache_article(entry)->bytes, "Message-ID");
    if (line_is_id(id))
        entry_set_id(entry, id);
    return entry->id_length > 0;
}

static bool stop_at(struct turn *turn, enum spool_result obstacle, const char *cause)
{
    turn->obstacle = obstacle;
    turn->cause = cause;
    return false;
}

static bool may_post(struct turn *turn, struct span article)
{
    enum authorship authorship = authorship_of(article);
    if (authorship == AUTHORED_UNKNOWN)
        return stop_at(turn, SPOOL_NOT_NOW, "only inn.conf can tell which articles may be posted");
    return authorship == AUTHORED_HERE ||
           stop_at(turn, SPOOL_FOREIGN,
                   "it was not posted at this server, and so may not be posted by it");
}

static bool provide(void *owner, struct command *command)
{
    struct turn *turn = owner;
    const struct remote_setup *setup = turn->sender->exchange->setup;
    struct entry *entry = command->entry;
    if (turn->provided >= turn->limit)
        return false;
    if (cache_article(entry) == NULL) {
        const struct failure *failure = failure_of(entry, turn->now);
        if (failure != NULL)
            return stop_at(turn, failure->result, failure->cause);
        turn->must_wait = !loader_try(setup->loader, entry);
        if (turn->must_wait)
            return false;
    }

    size_t size = cache_article(entry)->bytes.length;
    int64_t largest = setup->settings->max_article_size;
    turn->provided += size;
    if (largest > 0 && (int64_t)size - 3 > largest)
        return stop_at(turn, SPOOL_OVERSIZE, "it is larger than max-article-size");
    if (command_is_of_posting(command) && !may_post(turn, cache_article(entry)->bytes))
        return false;
    return entry->id_length > 0 || adopt_id(entry) ||
           stop_at(turn, SPOOL_GONE, "it has no Message-ID that can be offered");
}

/* Deals with a first command whose article cannot be sent. False if the peer is waiting for it. */
static bool clear_obstacle(struct exchange *exchange, const struct turn *turn)
{
    failure_heed(commands_at(&exchange->pipeline.unsent, 0)->entry, turn->now);
    if (exchange->pipeline.sent > 0)
        return false;
    struct command command = pipeline_withdraw(&exchange->pipeline);
    if (command.is_timed)
        pace_cancel_timing(&exchange->pace);
    if (command.is_sample)
        remote_end_sample(exchange->remote, false, turn->now);
    char *cause = memory_string(turn->cause); /* which may go with the entry */
    exchange->events->unreadable(exchange->owner, command.entry, turn->obstacle, cause, turn->now);
    free(cause);
    if (turn->obstacle != SPOOL_GONE && turn->obstacle != SPOOL_TOO_LARGE &&
        turn->obstacle != SPOOL_OVERSIZE)
        exchange_unwind(exchange, true, turn->now);
    exchange->events->wake(exchange->owner, 0);
    if (command.kind == COMMAND_ARTICLE)
        remote_read_first(exchange->remote);
    return command.kind != COMMAND_ARTICLE && command.kind != COMMAND_POSTING;
}

static bool is_ready(const struct command *command, int64_t now)
{
    return !command_needs_article(command) || cache_article(command->entry) != NULL ||
           failure_of(command->entry, now) != NULL;
}

static bool may_overtake(void *owner, const struct command *command)
{
    const struct turn *turn = owner;
    const struct sender *sender = turn->sender;
    if (!command_needs_article(command))
        return true;
    return !command->entry->keeps_order && is_ready(command, turn->now) &&
           (command->entry->home != sender->awaited_home ||
            turn->now >= sender->awaited_since + ORDER_TIME);
}

/* Returns whether some other command can go while the first waits. */
static bool read_ahead(struct sender *sender, struct turn *turn)
{
    struct exchange *exchange = sender->exchange;
    struct pipeline *pipeline = &exchange->pipeline;
    for (size_t i = 0; i < pipeline->unsent.count; i++) {
        const struct command *command = commands_at(&pipeline->unsent, i);
        if (command_needs_article(command) && failure_of(command->entry, turn->now) == NULL)
            loader_want(exchange->setup->loader, command->entry, cache_budget(sender));
    }
    loader_start(exchange->setup->loader);
    sender->waited_for_spool = true;

    const struct command *first = commands_at(&pipeline->unsent, 0);
    if (is_ready(first, turn->now))
        return true;
    if (pipeline->sent > 0 || settings_is_ordered(exchange->setup->settings))
        return false;
    if (sender->awaited_since == 0 || sender->awaited_position != first->entry->position ||
        sender->awaited_home != first->entry->home)
        sender->awaited_since = turn->now;
    sender->awaited_position = first->entry->position;
    sender->awaited_home = first->entry->home;
    if (turn->now < sender->awaited_since + ORDER_TIME)
        exchange->events->wake(exchange->owner, sender->awaited_since + ORDER_TIME);
    return pipeline_promote(pipeline, may_overtake, turn);
}

static void note_sent(void *owner, const struct command *command)
{
    struct sender *sender = owner;
    struct exchange *exchange = sender->exchange;
    if (command->is_timed && sender->waited_for_spool && !sender->waited_for_peer &&
        !command->was_answered)
        pace_restart_timing(&exchange->pace, clock_now());
    if (command->is_timed)
        sender->waited_for_spool = sender->waited_for_peer = false;
    exchange_count(exchange, COUNT_OFFERED, command->is_offer);
    reposting_note(exchange, command, POSTED_SENT);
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
    sender->waited_for_peer |=
        (size_t)count < output->size || exchange->setup->settings->max_rate > 0;
    exchange_count(exchange, COUNT_SENT_BYTES, count);
    rate_limit_spend(&exchange->remote->rate_limit, &sender->booking, (size_t)count);
    pipeline_advance(pipeline, (size_t)count, note_sent, sender);

    struct article *begun =
        pipeline->sent > 0 ? cache_article(commands_at(&pipeline->unsent, 0)->entry) : NULL;
    if (begun != NULL)
        cache_touch(begun, now + IN_USE_TIME);
    return true;
}

/* article-memory is a hard limit. Without one, the cache spares the articles in use. */
static void trim_cache(const struct sender *sender, int64_t now)
{
    cache_trim(cache_budget(sender), sender->exchange->setup->article_memory > 0 ? NEVER : now);
}

enum sender_result sender_run(struct sender *sender, int64_t now)
{
    static struct output output;
    struct exchange *exchange = sender->exchange;
    struct pipeline *pipeline = &exchange->pipeline;
    if (sender->wait == WAITING_FOR_TURN)
        sender->wait = WAITING_FOR_NOTHING;

    size_t batch = smaller(WRITE_SIZE, stream_write_size(sender->stream));
    batch = smaller(batch, cache_budget(sender) / 4 + 1);

    for (size_t written = 0; pipeline->unsent.count > 0 && sender->wait == WAITING_FOR_NOTHING;) {
        int64_t retry = 0;
        size_t limit =
            smaller(stream_write_size(sender->stream),
                    rate_limit_allowance(&exchange->remote->rate_limit, &sender->booking,
                                         exchange->setup->settings->max_rate, now, &retry));
        sender->is_at_max_rate = limit == 0;
        if (limit == 0 || written >= TURN_SIZE) {
            sender->wait = limit > 0 ? WAITING_FOR_TURN : WAITING_FOR_NOTHING;
            exchange->events->wake(exchange->owner, retry);
            break;
        }
        struct turn turn = {sender, now, batch};
        output.limit = limit;
        if (!pipeline_gather(pipeline, &output, provide, &turn))
            return SENDER_STRANDED;
        if (output.size > 0 && !write_output(sender, &output, now))
            return SENDER_STREAM_FAILED;
        if (output.size == 0 && turn.obstacle != SPOOL_FOUND && !clear_obstacle(exchange, &turn))
            return SENDER_STRANDED;
        trim_cache(sender, now);
        if (turn.must_wait && sender->wait == WAITING_FOR_NOTHING && !read_ahead(sender, &turn))
            break;
        written += output.size > turn.provided ? output.size : turn.provided;
    }
    return SENDER_OK;
}

#include "outfeed/peer/pool.h"

#include "outfeed/base/list.h"
#include "outfeed/base/log.h"
#include "outfeed/connection/dial.h"
#include "outfeed/spool/cache.h"

#include <stdlib.h>

enum {
    UNLIMITED_CONNECTIONS = 64
};

struct member {
    struct link link;
    struct pool *pool;
    struct connection *connection;
    int number;
    bool has_worked;
    struct counts counts_logged;
    int64_t logged;
};

struct pool {
    struct pool_setup setup;
    struct loader_client *loader;
    struct remote_setup remote_setup;
    struct remote remote;

    struct list members;
    struct connection *in_order; /* the one that takes the entries that keep their order, or NULL */
    size_t count;
    int64_t opened;    /* of all time */
    struct dial *dial; /* one is opened at a time */
    struct dial_plan plan;
    bool redialling;
    bool keeps_beat;
};

struct pool *pool_new(struct pool_setup setup)
{
    struct pool *pool = memory_zeroed(sizeof *pool);
    *pool =
        (struct pool){setup, loader_join(setup.context->services->loader, setup.run, setup.owner),
                      .remote = {.setup = &pool->remote_setup}};
    pool_configure(pool);
    return pool;
}

void pool_free(struct pool *pool)
{
    pool_close(pool);
    free(pool);
}

void pool_configure(struct pool *pool)
{
    const struct peer_context *context = pool->setup.context;
    pool->remote_setup =
        (struct remote_setup){.name = context->name,
                              .settings = context->settings,
                              .article_memory = (size_t)context->services->settings->article_memory,
                              .directory = context->services->store->directory,
                              .trace = pool->remote_setup.trace,
                              .loader = pool->loader,
                              .totals = pool->setup.totals};
    if (pool->dial != NULL)
        dial_rebind(pool->dial, context->settings);
}

void pool_set_trace(struct pool *pool, bool on)
{
    pool->remote_setup.trace = on;
}

bool pool_is_traced(const struct pool *pool)
{
    return pool->remote_setup.trace;
}

/* ---- What a connection tells us ---- */

/* The article may have left the cache, and is read again only if that takes no waiting. */
static void note_groups(struct pool *pool, struct entry *entry, enum count outcome)
{
    struct rejected_groups *groups = &pool->setup.outcomes->queues->ledger->groups;
    if (rejected_groups_want(groups, outcome) &&
        (cache_article(entry) != NULL || loader_try(pool->loader, entry)))
        rejected_groups_note(groups, cache_article(entry)->bytes, outcome == COUNT_REJECTED);
}

static void on_settled(void *owner, struct entry *entry, enum count outcome, const char *words,
                       int64_t now)
{
    struct member *member = owner;
    struct pool *pool = member->pool;
    if (!member->has_worked)
        dial_plan_note_success(&pool->plan, connection_snapshot(member->connection).facts);
    member->has_worked = true;
    backoff_note_verdict(pool->setup.backoff);
    note_groups(pool, entry, outcome);
    outcome_settled(pool->setup.outcomes, entry, outcome, words, now);
}

static void on_set_back(void *owner, struct entry *entry, enum setback setback, const char *words,
                        int64_t now)
{
    outcome_set_back(((struct member *)owner)->pool->setup.outcomes, entry, setback, words, now);
}

static void on_unreadable(void *owner, struct entry *entry, enum spool_result result,
                          const char *cause, int64_t now)
{
    outcome_unreadable(((struct member *)owner)->pool->setup.outcomes, entry, result, cause, now);
}

static void on_trouble(void *owner, const char *cause)
{
    backoff_note_trouble(((struct member *)owner)->pool->setup.backoff, cause, BLAME_PEER);
}

static void on_wake(void *owner, int64_t when)
{
    context_wake(((struct member *)owner)->pool->setup.context, when);
}

static void on_ready(void *owner)
{
    const struct pool_setup *setup = &((struct member *)owner)->pool->setup;
    setup->run(setup->owner);
}

static void on_ended(void *owner, const char *cause)
{
    struct member *member = owner;
    struct pool *pool = member->pool;
    const char *name = pool->setup.context->name;
    struct connection_snapshot last = connection_snapshot(member->connection);
    if (pool->setup.backoff->failures == 0 || member->has_worked)
        statistics_log_connection(name, last.number, "final", clock_now() - last.opened,
                                  last.counts, NULL);

    if (cause != NULL && !member->has_worked && dial_plan_pass_over(&pool->plan, last.facts)) {
        log_debug(1, "%s: %s; trying its next address", name, cause);
        pool->redialling = true;
    } else if (cause != NULL) {
        backoff_note_failure(pool->setup.backoff, cause, BLAME_PEER);
    }
    if (pool->in_order == member->connection)
        pool->in_order = NULL;
    list_remove(&pool->members, &member->link);
    pool->count--;
    free(member);
    context_wake(pool->setup.context, 0);
}

/* ---- Opening ---- */

static int free_number(const struct pool *pool)
{
    bool *taken = memory_zeroed(pool->count + 1);
    const struct member *member;
    FOR_EACH (member, &pool->members) {
        if ((size_t)member->number < pool->count)
            taken[member->number] = true;
    }
    int number = 0;
    while (taken[number])
        number++;
    free(taken);
    return number;
}

static void add_member(struct pool *pool, const struct dial_report *report)
{
    static const struct connection_events events = {.settled = on_settled,
                                                    .set_back = on_set_back,
                                                    .unreadable = on_unreadable,
                                                    .trouble = on_trouble,
                                                    .wake = on_wake,
                                                    .ready = on_ready,
                                                    .ended = on_ended};
    struct member *member = memory_zeroed(sizeof *member);
    *member = (struct member){.pool = pool, .number = free_number(pool), .logged = clock_now()};
    member->connection = connection_new(&pool->remote, member->number, report->stream,
                                        report->terms, &events, member);
    if (pool->count == 0)
        statistics_restart_rates(pool->setup.statistics, member->logged);
    list_append(&pool->members, &member->link);
    pool->count++;
    pool->opened++;
    backoff_note_connection(pool->setup.backoff);
    if (pool->setup.backoff->failures <= 1)
        log_notice("%s:%d connected", pool->setup.context->name, member->number);
}

static void dial_failed(struct pool *pool, const struct dial_report *report)
{
    const char *name = pool->setup.context->name;
    char *cause = memory_format("%s: %s", report->step, report->text);
    bool is_ours =
        report->facts->has_own_fault ||
        (report->handshake_step == STEP_USER && pool->setup.context->settings->password == NULL);
    pool->redialling = dial_plan_note_failure(&pool->plan, report);
    if (pool->redialling && handshake_step_is_optional(report->handshake_step)) {
        log_trouble(name, "%s; trying again, if need be without that step" REMOTE_FAULT, cause);
    } else if (pool->redialling) {
        log_debug(1, "%s: %s; trying its next address", name, cause);
    } else if (pool->count > 0) {
        backoff_note_ceiling(pool->setup.backoff);
        log_trouble(name, "takes no further connection (%s); going on with %zu%s", cause,
                    pool->count, is_ours ? "" : REMOTE_FAULT);
    } else {
        backoff_note_failure(pool->setup.backoff, cause, is_ours ? BLAME_US : BLAME_PEER);
    }
    free(cause);
}

static void on_dial(void *owner, const struct dial_report *report)
{
    struct pool *pool = owner;
    const char *name = pool->setup.context->name;
    if (pool_is_traced(pool) || log_debug_level() >= 1)
        log_debug(0, "%s: %s: %s", name, report->step, report->text);
    if (report->news == DIAL_STEP_DECLINED)
        log_trouble(name, "%s: %s", report->step, report->text);
    if (!dial_is_over(report->news))
        return;

    pool->dial = NULL;
    if (report->news == DIAL_FAILED)
        dial_failed(pool, report);
    else
        add_member(pool, report);
    pool->setup.run(pool->setup.owner);
}

void pool_tend(struct pool *pool, bool has_work, int64_t now)
{
    const struct peer_context *context = pool->setup.context;
    const struct peer_settings *settings = context->settings;
    int64_t limit =
        settings->max_connections > 0 ? settings->max_connections : UNLIMITED_CONNECTIONS;
    int64_t count = (int64_t)pool->count;
    if (count > limit) {
        connection_retire(FIRST_OF(&pool->members, struct member)->connection);
        return;
    }
    bool wanted = has_work || pool->redialling || pool->opened < settings->initial_connections ||
                  (context->services->all_connections && count > 0 && pool->opened < limit);
    if (wanted && pool->dial == NULL && count < limit &&
        backoff_take_dial(pool->setup.backoff, count > 0, limit, now)) {
        pool->redialling = false;
        pool->dial = dial_start(settings, &pool->plan, on_dial, pool);
    }
}

/* ---- Using them ---- */

struct connection *pool_choose(struct pool *pool)
{
    bool spreads = pool->setup.context->settings->min_queue_connection;
    struct connection *best = NULL;
    const struct member *member;
    FOR_EACH (member, &pool->members) {
        struct connection *connection = member->connection;
        enum connection_room room = connection_room(connection);

        /* While it is we who cannot keep up, a further connection only cools the CPU's cache. */
        if (room != CONNECTION_IS_FULL && !spreads)
            return room == CONNECTION_HAS_ROOM ? connection : NULL;
        if (room == CONNECTION_HAS_ROOM &&
            (best == NULL || connection_in_flight(connection) < connection_in_flight(best)))
            best = connection;
    }
    return best;
}

struct connection *pool_choose_in_order(struct pool *pool)
{
    if (pool->in_order == NULL)
        pool->in_order = pool_choose(pool);
    return pool->in_order != NULL && connection_room(pool->in_order) == CONNECTION_HAS_ROOM
               ? pool->in_order
               : NULL;
}

void pool_run(struct pool *pool, int64_t now)
{
    bool takes_turns = pool->setup.context->settings->max_rate > 0;
    struct member *member = FIRST_OF(&pool->members, struct member), *next;
    for (size_t left = pool->count; left > 0 && member != NULL; left--, member = next) {
        const int64_t *sent = &connection_counts(member->connection)->of[COUNT_SENT_BYTES];
        int64_t before = *sent;
        next = NEXT_OF(member);

        /* Under max-rate, the next allowance goes to another connection. */
        if (connection_run(member->connection, now) && takes_turns && *sent > before) {
            list_remove(&pool->members, &member->link);
            list_append(&pool->members, &member->link);
        }
    }
}

void pool_keep_beat(struct pool *pool, bool on)
{
    if (!on && !pool->keeps_beat)
        return;
    pool->keeps_beat = on;
    const struct member *member;
    FOR_EACH (member, &pool->members)
        connection_keep_beat(member->connection, on);
}

void pool_collect(struct pool *pool)
{
    for (struct member *member = pool->keeps_beat ? FIRST_OF(&pool->members, struct member) : NULL,
                       *next;
         member != NULL; member = next) {
        next = NEXT_OF(member);
        connection_collect(member->connection);
    }
}

static void cancel_dial(struct pool *pool)
{
    if (pool->dial != NULL)
        dial_cancel(pool->dial);
    pool->dial = NULL;
    pool->redialling = false;
}

void pool_retire(struct pool *pool)
{
    cancel_dial(pool);
    const struct member *member;
    FOR_EACH (member, &pool->members)
        connection_retire(member->connection);
}

void pool_close(struct pool *pool)
{
    cancel_dial(pool);
    while (!list_is_empty(&pool->members))
        connection_close(FIRST_OF(&pool->members, struct member)->connection);
}

void pool_restart(struct pool *pool)
{
    pool_close(pool);
    pool->opened = 0;
    pool->plan = (struct dial_plan){0};
}

size_t pool_count(const struct pool *pool)
{
    return pool->count;
}

bool pool_is_dialling(const struct pool *pool)
{
    return pool->dial != NULL || pool->redialling;
}

size_t pool_in_flight(const struct pool *pool)
{
    size_t count = 0;
    const struct member *member;
    FOR_EACH (member, &pool->members)
        count += connection_in_flight(member->connection);
    return count;
}

void pool_visit(struct pool *pool, entry_visitor *visit, void *owner)
{
    const struct member *member;
    FOR_EACH (member, &pool->members)
        connection_visit(member->connection, visit, owner);
}

static void note_entry(void *found, struct entry **entry)
{
    (void)entry;
    *(bool *)found = true;
}

bool pool_is_empty_handed(struct pool *pool)
{
    bool found = pool_in_flight(pool) > 0;
    if (!found)
        pool_visit(pool, note_entry, &found);
    return !found;
}

struct connection_snapshot pool_snapshot(const struct pool *pool, size_t index)
{
    const struct member *member = FIRST_OF(&pool->members, struct member);
    for (; index > 0; index--)
        member = NEXT_OF(member);
    return connection_snapshot(member->connection);
}

void pool_checkpoint(struct pool *pool, int64_t now)
{
    const struct peer_context *context = pool->setup.context;
    struct member *member;
    FOR_EACH (member, &pool->members) {
        const struct counts *counts = connection_counts(member->connection);
        if (context->services->settings->connection_stats)
            statistics_log_connection(context->name, member->number, "checkpoint",
                                      now - member->logged, counts, &member->counts_logged);
        member->logged = now;
        member->counts_logged = *counts;
    }
}

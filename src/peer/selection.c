#include "outfeed/peer/selection.h"

#include "outfeed/base/log.h"

enum {
    /* While live entries are waiting, the backlog gets one offer in this many. */
    BACKLOG_SHARE = 4,
    BACKLOG_SHARE_UNDER_MAX_RATE = 32,

    /* Entries passed over in one go, before the loop gets a turn. */
    SKIP_LIMIT = 4096,
};

struct choice {
    struct entry *entry; /* NULL if none may go now */
    enum queue queue;    /* that it heads */
};

static bool is_due(const struct peer_context *context, const struct entry *entry, int64_t now)
{
    int64_t delay = context->settings->delay;
    int64_t due = later(entry->due, delay > 0 ? entry->arrived + delay : 0);
    if (due > now)
        context_wake(context, due);
    return due <= now;
}

static int64_t deferred_at(const struct peer_context *context, const struct entry *entry)
{
    return entry->due - entry_deferral_wait(entry, context->settings->defer_time);
}

/* The clock has been set back since it was deferred, or the operator has asked for a retry. */
static bool need_not_wait(const struct selection *selection, const struct entry *entry, int64_t now)
{
    int64_t then = deferred_at(selection->holders.queues->context, entry);
    return (then > now && entry->due > now + LONGEST_POSTPONEMENT) ||
           (entry->deferrals > 0 && then < selection->flushed - MILLISECOND);
}

static struct choice from_queue(const struct queues *queues, enum queue queue, int64_t now)
{
    bool ready = queues_count(queues, queue) > 0 &&
                 is_due(queues->context, queues_at(queues, queue, 0), now);
    return (struct choice){ready ? queues_at(queues, queue, 0) : NULL, queue};
}

/* The .R file cannot go while entries from it are neither settled nor safe in another file. */
static void hasten_removal(struct holders holders)
{
    spill_deferred(holders);
    if (backlog_awaits_commit(holders.queues->backlog))
        store_hurry(holders.queues->context->services->store);
}

/* Returns false if the loop should have a turn first. */
static bool pass_over(struct holders holders, enum queue queue, int64_t now)
{
    struct queues *queues = holders.queues;
    if (queues_count(queues, queue) < SKIP_LIMIT) {
        queues_pass_over(queues, queue);
        return true;
    }
    spill_deferred(holders);
    context_wake(queues->context, queues_count(queues, queue) > 0 ? now + SECOND : 0);
    return false;
}

static struct choice from_backlog(const struct selection *selection, int64_t now)
{
    struct queues *queues = selection->holders.queues;
    while (!backlog_is_empty(queues->backlog)) {
        int64_t retry;
        struct entry *entry = backlog_peek(queues->backlog, now, &retry);
        if (entry == NULL) {
            context_wake(queues->context, retry);
            if (backlog_awaits_removal(queues->backlog))
                hasten_removal(selection->holders);
            break;
        }
        if (entry->is_refeed && refeed_guard_is_held(selection->guard)) {
            if (queues->context->ordered || !pass_over(selection->holders, QUEUE_HELD, now))
                break;
            continue;
        }
        if (entry->is_refeed && !refeed_guard_has_room(selection->guard))
            break;
        if (entry->due > now && need_not_wait(selection, entry, now))
            entry->due = 0;
        if (entry->due <= now || queues->context->ordered)
            return (struct choice){is_due(queues->context, entry, now) ? entry : NULL,
                                   QUEUE_BACKLOG};

        /* One that is not yet due must not hold up those behind it. */
        if (!pass_over(selection->holders, QUEUE_DEFERRED, now))
            break;
    }
    return (struct choice){NULL};
}

static struct choice first_in_order(const struct selection *selection, int64_t now)
{
    const struct queues *queues = selection->holders.queues;
    if (queues_count(queues, QUEUE_RETRY) > 0)
        return from_queue(queues, QUEUE_RETRY, now);
    struct choice next = from_backlog(selection, now);
    if (!backlog_is_empty(queues->backlog) && backlog_is_claimed(queues->backlog))
        return next;
    return from_queue(
        queues, queues_count(queues, QUEUE_RECOVERED) > 0 ? QUEUE_RECOVERED : QUEUE_LIVE, now);
}

/* Positions tell the order only within one home, so all that are in flight must have the same. */
static struct choice choose_in_order(const struct selection *selection, int64_t now)
{
    struct choice next = first_in_order(selection, now);
    if (next.entry != NULL && next.entry->home == HOME_JOURNAL &&
        !selection->holders.queues->context->services->order_is_known)
        return (struct choice){NULL};
    bool follows = next.entry != NULL && next.entry->home == selection->last_home &&
                   next.entry->position > selection->last_position;
    return follows || pool_in_flight(selection->holders.pool) == 0 ? next : (struct choice){NULL};
}

static struct choice choose(const struct selection *selection, int64_t now)
{
    const struct queues *queues = selection->holders.queues;
    const struct peer_settings *settings = queues->context->settings;
    if (queues->context->ordered)
        return choose_in_order(selection, now);

    struct choice next = from_queue(queues, QUEUE_RETRY, now);
    unsigned share = settings->max_rate > 0 ? BACKLOG_SHARE_UNDER_MAX_RATE : BACKLOG_SHARE;
    bool backlog_first =
        settings->backlog_feed_first || (selection->turn & (share - 1)) == share - 1;
    if (next.entry == NULL && backlog_first)
        next = from_backlog(selection, now);
    if (next.entry == NULL &&
        !(settings->backlog_feed_first && backlog_awaits_removal(queues->backlog)))
        next = from_queue(queues, QUEUE_LIVE, now);
    if (next.entry == NULL && !backlog_first)
        next = from_backlog(selection, now);
    if (next.entry == NULL)
        next = from_queue(queues, QUEUE_RECOVERED, now);
    return next.entry != NULL ? next : from_queue(queues, QUEUE_DEFERRED, now);
}

static struct entry *take(struct selection *selection, struct choice choice)
{
    selection->turn++;
    if (choice.queue == QUEUE_BACKLOG)
        ledger_count(selection->holders.queues->ledger, COUNT_UNSPOOLED, 1);
    return queues_take(selection->holders.queues, choice.queue);
}

static void offer(struct selection *selection, struct connection *connection, struct choice choice,
                  bool asking, int64_t now)
{
    selection->last_home = choice.entry->home;
    selection->last_position = choice.entry->position;
    if (choice.entry->is_refeed)
        refeed_guard_note_offer(selection->guard);
    connection_offer(connection, take(selection, choice), asking, now);
}

static struct choice peek(struct selection *selection, int64_t now)
{
    struct queues *queues = selection->holders.queues;
    int64_t max_age = queues->context->settings->max_age;
    for (int dropped = 0; dropped < SKIP_LIMIT; dropped++) {
        struct choice next = choose(selection, now);
        if (next.entry == NULL || max_age == 0 || now - next.entry->arrived <= max_age)
            return next;
        log_trouble(queues->context->name, "dropping articles that are past max-age");
        queues_give_up(queues, take(selection, next), CAUSE_MAX_AGE, now);
    }
    context_wake(queues->context, 0);
    return (struct choice){NULL};
}

/* ---- While the throttle is on ---- */

static void offer_newest(struct selection *selection, int64_t now, int64_t *retry)
{
    struct queues *queues = selection->holders.queues;
    size_t count = queues_count(queues, QUEUE_LIVE);
    if (count == 0 || queues->context->ordered || queues->context->settings->delay > 0)
        return;
    struct connection *connection = pool_choose(selection->holders.pool);
    if (connection != NULL &&
        throttle_take_newest(selection->throttle, queues_at(queues, QUEUE_LIVE, count - 1), now,
                             retry))
        connection_offer(connection, queues_take_newest(queues), true, now);
}

static bool may_have_untried(const struct queues *queues)
{
    return queues_count(queues, QUEUE_LIVE) > 0 || backlog_totals(queues->backlog).waiting > 0;
}

/* Returns whether to go on with the next. */
static bool offer_throttled(struct selection *selection, struct choice next, int64_t now,
                            int64_t *retry)
{
    struct holders holders = selection->holders;
    const struct peer_context *context = holders.queues->context;
    struct connection *connection = pool_choose(holders.pool);
    size_t in_flight = pool_in_flight(holders.pool);
    if (connection == NULL)
        return false;

    bool is_untried = next.entry->deferrals == 0 ||
                      deferred_at(context, next.entry) < selection->throttle->since - MILLISECOND;
    bool goes_on =
        !context->ordered && throttle_allows_untried(selection->throttle, in_flight, now, retry);
    if ((goes_on && is_untried) ||
        (in_flight == 0 && throttle_take_probe(selection->throttle, now, retry))) {
        offer(selection, connection, next, true, now);
        return true;
    }
    if (!goes_on || next.queue != QUEUE_BACKLOG || !may_have_untried(holders.queues))
        return false;
    next.entry->due = now + SECOND;
    return pass_over(holders, QUEUE_DEFERRED, now);
}

static void hand_out_throttled(struct selection *selection, int64_t now)
{
    int64_t retry = NEVER;
    offer_newest(selection, now, &retry);
    for (struct choice next; (next = peek(selection, now)).entry != NULL &&
                             offer_throttled(selection, next, now, &retry);)
        continue;
    context_wake(selection->holders.queues->context, retry);
}

bool selection_hand_out(struct selection *selection, int64_t now)
{
    const struct peer_context *context = selection->holders.queues->context;
    struct pool *pool = selection->holders.pool;
    if (now < selection->throttle->resting_until) {
        context_wake(context, selection->throttle->resting_until);
        return false;
    }
    if (throttle_is_on(selection->throttle) && pool_count(pool) > 0) {
        hand_out_throttled(selection, now);
        return false;
    }

    struct connection *connection = NULL;
    for (struct choice next; (next = peek(selection, now)).entry != NULL;) {
        if (next.entry->keeps_order)
            connection = pool_choose_in_order(pool);
        else if (connection == NULL || connection_room(connection) != CONNECTION_HAS_ROOM ||
                 context->settings->min_queue_connection)
            connection = pool_choose(pool);
        if (connection == NULL) /* a further connection would not help one that keeps its order */
            return !next.entry->keeps_order || pool_count(pool) == 0;
        if (!connection_may_take(connection, next.entry))
            return false;
        offer(selection, connection, next, false, now);
    }
    return false;
}

void selection_hasten(struct selection *selection)
{
    selection->flushed = clock_now();
    throttle_hasten(selection->throttle);
    queues_hasten(selection->holders.queues);
}

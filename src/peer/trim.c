#include "outfeed/peer/trim.h"

#include "outfeed/base/log.h"

enum {
    WORK_A_CALL = 16384, /* entries */
    WORK_A_FILE = 256,
};

struct forfeit {
    struct queues *queues;
    bool only_backlog;
    int64_t arrived_before;
    size_t count;
};

static void forfeit_entry(void *owner, struct entry **entry)
{
    struct forfeit *forfeit = owner;
    enum entry_home home = (*entry)->home;
    if (home != HOME_NONE && (home == HOME_BACKLOG || !forfeit->only_backlog) &&
        (*entry)->arrived < forfeit->arrived_before) {
        queues_move(forfeit->queues, entry, HOME_NONE, (*entry)->position);
        forfeit->count++;
    }
}

static bool is_homeless(const void *owner, const struct entry *entry)
{
    (void)owner;
    return entry->home == HOME_NONE;
}

/* An offer cannot be taken back. The entry may still get its verdict, but keeps no file. */
static size_t forfeit_taken(struct holders holders, bool only_backlog, int64_t arrived_before)
{
    struct forfeit forfeit = {holders.queues, only_backlog, arrived_before, 0};
    holders_visit_taken(holders, forfeit_entry, &forfeit);
    if (forfeit.count > 0)
        queues_drop_picked(holders.queues, is_homeless, NULL, CAUSE_LIMIT);
    return forfeit.count;
}

/* Drops from the backlog while it has more than `kept_bytes`, or its next entry is older than
 * `arrived_before`. Returns whether it dropped any. */
static bool drop_oldest(struct queues *queues, int64_t kept_bytes, int64_t arrived_before)
{
    struct backlog *backlog = queues->backlog;
    int64_t retry = 0;
    int work = 0;
    for (; work < WORK_A_CALL; work++) {
        const struct entry *entry = backlog_peek(backlog, NEVER, &retry);
        if (entry == NULL || (entry->arrived >= arrived_before &&
                              backlog_totals(backlog).unread_bytes <= kept_bytes))
            break;
        work += entry->position == 0 ? WORK_A_FILE : 0;
        queues_drop(queues, QUEUE_BACKLOG, 1, CAUSE_LIMIT);
    }
    context_wake(queues->context, work >= WORK_A_CALL ? 0 : retry);
    return work > 0;
}

/* What was taken from the backlog is older than what is left in it, and so goes first. */
static bool drop_down_to(struct holders holders, int64_t bytes)
{
    size_t forfeited = forfeit_taken(holders, true, NEVER);
    bool has_dropped = drop_oldest(holders.queues, bytes, 0);
    struct backlog *backlog = holders.queues->backlog;
    if (backlog_awaits_removal(backlog) && backlog_awaits_commit(backlog))
        store_hurry(holders.queues->context->services->store);
    return has_dropped || forfeited > 0;
}

static void log_drops(const struct queues *queues)
{
    log_trouble(queues->context->name,
                "dropping the oldest of its backlog, which is past backlog-limit or max-age");
}

void trim_to_backlog_limit(struct holders holders)
{
    struct queues *queues = holders.queues;
    const struct peer_settings *settings = queues->context->settings;
    if (settings->backlog_limit == 0 || !backlog_is_ready(queues->backlog))
        return;
    struct backlog_totals totals = backlog_totals(queues->backlog);
    if (totals.bytes > settings_backlog_highwater(settings) &&
        totals.unread_bytes + totals.taken_bytes > settings->backlog_limit &&
        drop_down_to(holders, settings->backlog_limit))
        log_drops(queues);
}

void trim_to_max_age(struct holders holders, int64_t now)
{
    struct queues *queues = holders.queues;
    int64_t max_age = queues->context->settings->max_age, limit = now - max_age;
    if (max_age == 0)
        return;
    bool dropped = forfeit_taken(holders, false, limit) > 0;
    while (queues_count(queues, QUEUE_LIVE) > 0 &&
           queues_at(queues, QUEUE_LIVE, 0)->arrived < limit) {
        queues_drop(queues, QUEUE_LIVE, 1, CAUSE_MAX_AGE);
        dropped = true;
    }
    if (backlog_oldest(queues->backlog) < limit)
        dropped |= drop_oldest(queues, NEVER, limit);
    if (dropped)
        log_drops(queues);
}

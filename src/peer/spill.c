#include "outfeed/peer/spill.h"

#include "outfeed/base/log.h"
#include "outfeed/peer/strict_order.h"

/* An entry in memory pins the journal from its line on, with all other peers' lines. */
#define LONGEST_STAY (10 * SECOND)

static void drop(struct holders holders, enum queue queue, size_t count)
{
    if (count > 0)
        log_trouble(holders.queues->context->name,
                    "articles that cannot be sent are dropped, as no-backlog is set");
    queues_drop(holders.queues, queue, count,
                (struct drop_cause){.words = "it could not be sent, and no-backlog is set"});
}

static void save_live(struct holders holders, size_t count)
{
    if (holders.queues->context->ordered)
        strict_order_save(holders, count);
    else
        holders_save(holders, QUEUE_LIVE, count);
}

void spill_overflow(struct holders holders)
{
    const struct peer_settings *settings = holders.queues->context->settings;
    size_t count = queues_count(holders.queues, QUEUE_LIVE),
           limit = (size_t)settings->host_queue_highwater;
    if (count > limit && settings->no_backlog)
        drop(holders, QUEUE_LIVE, count - limit);
    else if (count > limit)
        save_live(holders, count - limit + limit / 3);
}

static void count_from_source(void *count, struct entry **entry)
{
    *(size_t *)count += (*entry)->home == HOME_SOURCE;
}

static size_t count_taken_from_source(struct holders holders)
{
    size_t count = 0;
    holders_visit_taken(holders, count_from_source, &count);
    return count - queues_count(holders.queues, QUEUE_RECOVERED);
}

/* In strict order they must not get there ahead of one that was taken from among them. */
void spill_recovered(struct holders holders)
{
    struct queues *queues = holders.queues;
    if (queues->context->ordered && entry_count(HOME_SOURCE) > 0) {
        size_t taken = count_taken_from_source(holders);
        if (taken > 0 &&
            (taken != queues_count(queues, QUEUE_RETRY) || !pool_is_empty_handed(holders.pool) ||
             queues_save(queues, QUEUE_RETRY, taken) == 0))
            return;
        if (taken > 0) /* what is left of them goes behind the backlog now */
            queues_prepend(queues, QUEUE_RETRY, QUEUE_RECOVERED);
    }
    holders_save_all(holders, QUEUE_RECOVERED);
}

void spill_deferred(struct holders holders)
{
    holders_save_all(holders, QUEUE_HELD);
    if (!holders.queues->context->settings->no_backlog)
        holders_save_all(holders, QUEUE_DEFERRED);
}

void spill_all(struct holders holders, bool keep)
{
    struct queues *queues = holders.queues;
    spill_recovered(holders);
    holders_save_all(holders, QUEUE_HELD);
    if (queues->context->settings->no_backlog && !keep) {
        drop(holders, QUEUE_RETRY, queues_count(queues, QUEUE_RETRY));
        drop(holders, QUEUE_LIVE, queues_count(queues, QUEUE_LIVE));
        drop(holders, QUEUE_DEFERRED, queues_count(queues, QUEUE_DEFERRED));
    } else {
        if (!queues->context->ordered)
            holders_save_all(holders, QUEUE_RETRY);
        if (queues_count(queues, QUEUE_RETRY) + queues_count(queues, QUEUE_LIVE) > 0)
            save_live(holders, queues_count(queues, QUEUE_LIVE));
        holders_save_all(holders, QUEUE_DEFERRED);
    }
    queues_shrink(queues);
}

void spill_overdue(struct holders holders, int64_t now)
{
    struct queues *queues = holders.queues;
    const struct peer_settings *settings = queues->context->settings;
    spill_recovered(holders);
    /* Waiting in a refuge has no end, so what has missed the journal needs some other file. */
    if (settings->no_backlog &&
        !(settings->backlog_feed_first && queues->context->services->is_in_refuge))
        return;

    int64_t unsaved_end = journal_unsaved_end(queues->context->services->journal);
    size_t overdue = 0;
    for (; overdue < queues_count(queues, QUEUE_LIVE); overdue++) {
        const struct entry *entry = queues_at(queues, QUEUE_LIVE, overdue);
        if (entry->position >= unsaved_end && now - entry->arrived < LONGEST_STAY)
            break;
    }
    if (!queues->context->ordered && queues_count(queues, QUEUE_RETRY) > 0 &&
        (overdue > 0 || now - queues_at(queues, QUEUE_RETRY, 0)->arrived > LONGEST_STAY))
        holders_save_all(holders, QUEUE_RETRY);
    if (overdue > 0)
        save_live(holders, overdue);
    spill_deferred(holders);
}

/* ---- Commits ---- */

static void add_open(void *owner, struct entry **entry)
{
    struct mark *marks = owner;
    if ((*entry)->home == HOME_JOURNAL || (*entry)->home == HOME_BACKLOG)
        mark_add_open(&marks[(*entry)->home], (*entry)->position);
}

void spill_commit(struct holders holders)
{
    struct queues *queues = holders.queues;
    struct journal *journal = queues->context->services->journal;
    struct mark marks[] = {[HOME_JOURNAL] = {.next = journal_end(journal)}, [HOME_BACKLOG] = {0}};
    struct mark *held = &marks[HOME_JOURNAL];
    holders_visit_taken(holders, add_open, marks);
    for (size_t i = 0; i < queues_count(queues, QUEUE_LIVE); i++) {
        int64_t position = queues_at(queues, QUEUE_LIVE, i)->position;
        if (position >= queues->taken_end) {
            held->next = position;
            break;
        }
        mark_add_open(held, position);
    }
    size_t live = queues_count(queues, QUEUE_LIVE);
    if (live > 0 || held->open.count > 0)
        journal_hold(journal, queues->context->name, held,
                     max64(mark_highest_open(held),
                           live > 0 ? queues_at(queues, QUEUE_LIVE, live - 1)->position : 0));
    backlog_commit(queues->backlog, &marks[HOME_BACKLOG]);
    ring_free(&marks[HOME_JOURNAL].open);
    ring_free(&marks[HOME_BACKLOG].open);
}

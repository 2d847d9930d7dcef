#include "outfeed/peer/strict_order.h"

/* After a save has failed, offers get this long for their replies before it is tried again. */
#define RECALL_PAUSE MINUTE

static void list_from_journal(void *list, struct entry **entry)
{
    if ((*entry)->home == HOME_JOURNAL)
        entries_insert(list, *entry);
}

struct exchange_of_homes {
    struct queues *queues;
    const struct entry *original;
    struct entry *copy;
};

static void exchange_homes(void *owner, struct entry **entry)
{
    struct exchange_of_homes *exchange = owner;
    if (*entry != exchange->original || exchange->copy == NULL)
        return;
    queues_move(exchange->queues, entry, HOME_BACKLOG, exchange->copy->position);
    entry_release(exchange->copy); /* whose place in the .R file the original now holds */
    exchange->copy = NULL;
}

/* The entries stay where they are, on offer or waiting, as if they had been read from the backlog.
 */
static void take_places_of_copies(struct holders holders, const struct ring *originals)
{
    struct backlog *backlog = holders.queues->backlog;
    for (size_t i = 0; i < originals->count; i++) {
        int64_t retry;
        const struct entry *original = entries_at(originals, i);
        const struct entry *copy = backlog_peek(backlog, clock_now(), &retry);
        if (copy == NULL || !span_is(span_of(entry_token(copy)), entry_token(original)))
            return;
        holders_visit_taken(
            holders, exchange_homes,
            &(struct exchange_of_homes){holders.queues, original, backlog_take(backlog)});
    }
}

static bool has_journal_retries(const struct queues *queues)
{
    return queues_count(queues, QUEUE_RETRY) > 0 &&
           queues_at(queues, QUEUE_RETRY, 0)->home == HOME_JOURNAL;
}

/* Somebody else's batch has come between, or may have. There is no order to keep with that, but
 * what is on offer must come back to be saved first. */
static void save_behind_batch(struct holders holders, size_t taken_count, size_t live_count)
{
    struct queues *queues = holders.queues;
    bool is_stopping = phase_is_stopping(queues->context->services->phase);
    if (live_count > 0 && taken_count > queues_count(queues, QUEUE_RETRY) &&
        (backlog_is_claimed(queues->backlog) || is_stopping)) {
        if (!is_stopping && queues->refused_at != 0 &&
            clock_now() < queues->refused_at + RECALL_PAUSE)
            return;
        pool_close(holders.pool);
    }
    if (has_journal_retries(queues))
        holders_save_all(holders, QUEUE_RETRY);
    if (!has_journal_retries(queues))
        holders_save(holders, QUEUE_LIVE, live_count);
}

void strict_order_save(struct holders holders, size_t live_count)
{
    struct queues *queues = holders.queues;
    if (!queues->context->services->order_is_known || queues_count(queues, QUEUE_RECOVERED) > 0)
        return;
    struct ring taken = {0};
    holders_visit_taken(holders, list_from_journal, &taken);
    if (taken.count == 0 || !backlog_is_ready(queues->backlog) ||
        !backlog_is_empty(queues->backlog)) {
        save_behind_batch(holders, taken.count, live_count);
    } else if (queues_save_copies(queues, &taken)) {
        holders_save(holders, QUEUE_LIVE, live_count);
        take_places_of_copies(holders, &taken);
    }
    ring_free(&taken);
}

#include "outfeed/peer/spill.h"

#include "outfeed/base/log.h"

/* An entry in memory pins the journal from its line on, with all other peers' lines. */
#define LONGEST_STAY (10 * SECOND)

void holders_visit_taken(struct holders holders, entry_visitor *visit, void *owner)
{
    pool_visit(holders.pool, visit, owner);
    queues_visit_taken(holders.queues, visit, owner);
}

static void save(struct holders holders, enum queue queue, size_t count)
{
    size_t saved = queues_save(holders.queues, queue, count);
    if (queue == QUEUE_DEFERRED || queue == QUEUE_HELD || saved == 0)
        return;
    ledger_count(holders.queues->ledger, COUNT_SPOOLED, (int64_t)saved);
    if (pool_count(holders.pool) == 0)
        ledger_count(holders.queues->ledger, COUNT_SPOOLED_ON_CLOSE, (int64_t)saved);
}

static void save_all(struct holders holders, enum queue queue)
{
    save(holders, queue, queues_count(holders.queues, queue));
}

/* ---- Strict order ----
 *
 * A later process reads the backlog before the journal. So before a live entry goes to the backlog,
 * those that were taken from the journal ahead of it must be there. */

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

static void save_in_order(struct holders holders, size_t live_count)
{
    struct queues *queues = holders.queues;
    if (!queues->context->services->order_is_known || queues_count(queues, QUEUE_RECOVERED) > 0)
        return;
    struct ring taken = {0};
    holders_visit_taken(holders, list_from_journal, &taken);
    if (taken.count > 0 && backlog_is_ready(queues->backlog) && backlog_is_empty(queues->backlog)) {
        if (queues_save_copies(queues, &taken)) {
            save(holders, QUEUE_LIVE, live_count);
            take_places_of_copies(holders, &taken);
        }
    } else {
        /* Somebody else's batch has come between, and there is no order to keep with that. */
        if (queues_count(queues, QUEUE_RETRY) > 0 &&
            queues_at(queues, QUEUE_RETRY, 0)->home == HOME_JOURNAL)
            save_all(holders, QUEUE_RETRY);
        save(holders, QUEUE_LIVE, live_count);
    }
    ring_free(&taken);
}

/* ---- To the backlog ---- */

static void drop(struct holders holders, enum queue queue, size_t count)
{
    if (count > 0)
        log_trouble(holders.queues->context->name,
                    "articles that cannot be sent are dropped, as no-backlog is set");
    queues_drop(holders.queues, queue, count, "it could not be sent, and no-backlog is set");
}

static void save_live(struct holders holders, size_t count)
{
    if (holders.queues->context->ordered)
        save_in_order(holders, count);
    else
        save(holders, QUEUE_LIVE, count);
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

/* In strict order they must not get there ahead of one that was taken from among them. */
void spill_recovered(struct holders holders)
{
    size_t waiting = queues_count(holders.queues, QUEUE_RECOVERED), held = 0;
    if (waiting > 0 && holders.queues->context->ordered)
        holders_visit_taken(holders, count_from_source, &held);
    if (held <= waiting)
        save(holders, QUEUE_RECOVERED, waiting);
}

void spill_deferred(struct holders holders)
{
    save_all(holders, QUEUE_HELD);
    if (!holders.queues->context->settings->no_backlog)
        save_all(holders, QUEUE_DEFERRED);
}

void spill_all(struct holders holders, bool keep)
{
    struct queues *queues = holders.queues;
    spill_recovered(holders);
    save_all(holders, QUEUE_HELD);
    if (queues->context->settings->no_backlog && !keep) {
        drop(holders, QUEUE_RETRY, queues_count(queues, QUEUE_RETRY));
        drop(holders, QUEUE_LIVE, queues_count(queues, QUEUE_LIVE));
        drop(holders, QUEUE_DEFERRED, queues_count(queues, QUEUE_DEFERRED));
    } else {
        if (!queues->context->ordered)
            save_all(holders, QUEUE_RETRY);
        if (queues_count(queues, QUEUE_RETRY) + queues_count(queues, QUEUE_LIVE) > 0)
            save_live(holders, queues_count(queues, QUEUE_LIVE));
        save_all(holders, QUEUE_DEFERRED);
    }
    queues_shrink(queues);
}

void spill_overdue(struct holders holders, int64_t now)
{
    struct queues *queues = holders.queues;
    spill_recovered(holders);
    if (queues->context->settings->no_backlog)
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
        save_all(holders, QUEUE_RETRY);
    if (overdue > 0)
        save_live(holders, overdue);
    spill_deferred(holders);
}

/* ---- Entries that pin a file ---- */

struct pins {
    struct queues *queues;
    int64_t ends[ENTRY_HOMES]; /* for each home, the position before which an entry is one */
    struct ring positions;     /* of their copies in the journal */
    size_t count;
};

static void count_pin(void *owner, struct entry **entry)
{
    struct pins *pins = owner;
    pins->count += (*entry)->position < pins->ends[(*entry)->home];
}

static void copy_pin(void *owner, struct entry **pin)
{
    struct pins *pins = owner;
    const struct peer_context *context = pins->queues->context;
    const struct entry *entry = *pin;
    if (entry->position >= pins->ends[entry->home])
        return;
    struct line line = {.token = span_of(entry_token(entry)),
                        .id = entry_id(entry),
                        .peers = span_of(context->name),
                        .arrived = entry->arrived};
    *(int64_t *)ring_push(&pins->positions, sizeof(int64_t)) =
        journal_add(context->services->journal, &line);
}

static void move_pin(void *owner, struct entry **entry)
{
    struct pins *pins = owner;
    if ((*entry)->position < pins->ends[(*entry)->home])
        queues_move(pins->queues, entry, HOME_JOURNAL,
                    *(int64_t *)ring_pop(&pins->positions, sizeof(int64_t)));
}

/* In strict order they may keep the .R file, since nothing could pass them anyway. */
void spill_pins(struct holders holders)
{
    struct queues *queues = holders.queues;
    const struct peer_services *services = queues->context->services;
    struct pins pins = {queues};
    pins.ends[HOME_JOURNAL] =
        max64(journal_unsaved_end(services->journal), journal_old_end(services->journal));
    if (!queues->context->ordered) {
        pins.ends[HOME_BACKLOG] = backlog_pinned_end(queues->backlog);
        pins.ends[HOME_SOURCE] = NEVER;
    }
    holders_visit_taken(holders, count_pin, &pins);
    if (pins.count == 0 || !store_may_write(services->store))
        return;
    if (queues->context->ordered) {
        save_in_order(holders, 0);
        return;
    }
    holders_visit_taken(holders, copy_pin, &pins);
    if (journal_write_copies(services->journal) == 0)
        holders_visit_taken(holders, move_pin, &pins);
    ring_free(&pins.positions);
    context_wake(queues->context, 0);
}

bool spill_has_unsaved(struct holders holders)
{
    struct queues *queues = holders.queues;
    struct pins pins = {queues, .ends[HOME_JOURNAL] =
                                    journal_unsaved_end(queues->context->services->journal)};
    holders_visit_taken(holders, count_pin, &pins);
    return pins.count > 0 || (queues_count(queues, QUEUE_LIVE) > 0 &&
                              queues_at(queues, QUEUE_LIVE, 0)->position < pins.ends[HOME_JOURNAL]);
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
    if (queues_count(queues, QUEUE_LIVE) > 0 || held->open.count > 0)
        journal_hold(journal, queues->context->name, held);
    backlog_commit(queues->backlog, &marks[HOME_BACKLOG]);
    ring_free(&marks[HOME_JOURNAL].open);
    ring_free(&marks[HOME_BACKLOG].open);
}

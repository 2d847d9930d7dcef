#include "outfeed/peer/pins.h"

#include "outfeed/peer/strict_order.h"

struct pins {
    struct queues *queues;
    int64_t ends[ENTRY_HOMES]; /* for each home, the position before which an entry is a pin */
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
void pins_move(struct holders holders)
{
    struct queues *queues = holders.queues;
    const struct peer_services *services = queues->context->services;
    struct pins pins = {queues};
    pins.ends[HOME_JOURNAL] =
        max64(journal_unsaved_end(services->journal), journal_old_end(services->journal));
    if (!queues->context->ordered && services_can_sync(services)) {
        pins.ends[HOME_BACKLOG] = backlog_pinned_end(queues->backlog);
        pins.ends[HOME_SOURCE] = NEVER;
    }
    holders_visit_taken(holders, count_pin, &pins);
    if (pins.count == 0 || !store_may_write(services->store) ||
        (services->input_is_kept && !services_can_sync(services)))
        return;
    if (queues->context->ordered) {
        strict_order_save(holders, 0);
        return;
    }
    holders_visit_taken(holders, copy_pin, &pins);
    if (journal_write_copies(services->journal) == 0)
        holders_visit_taken(holders, move_pin, &pins);
    ring_free(&pins.positions);
    context_wake(queues->context, 0);
}

void pins_put_aside(struct holders holders, int64_t now)
{
    struct queues *queues = holders.queues;
    struct backlog *backlog = queues->backlog;
    const struct store *store = queues->context->services->store;
    if (store->write_error == 0 || store_error(store) == 0 || queues->context->ordered ||
        !backlog_awaits_removal(backlog) || backlog_taken(backlog) == 0 ||
        !queues_have_all_taken(queues) || !backlog_may_sift(backlog))
        return;
    queues_give_back(queues, HOME_BACKLOG);
    backlog_sift(backlog, (struct sieve_order){.due = now + queues->context->settings->defer_time});
    context_wake(queues->context, 0);
}

bool pins_have_unsaved(struct holders holders)
{
    struct queues *queues = holders.queues;
    struct pins pins = {queues, .ends[HOME_JOURNAL] =
                                    journal_unsaved_end(queues->context->services->journal)};
    holders_visit_taken(holders, count_pin, &pins);
    return pins.count > 0 || (queues_count(queues, QUEUE_LIVE) > 0 &&
                              queues_at(queues, QUEUE_LIVE, 0)->position < pins.ends[HOME_JOURNAL]);
}

#include "outfeed/peer/queues.h"

#include <errno.h>

enum {
    KEPT_CAPACITY = 256
};

void queues_init(struct queues *queues, const struct peer_context *context, struct ledger *ledger)
{
    *queues = (struct queues){.context = context,
                              .ledger = ledger,
                              .backlog = backlog_new(context->services->store, context->name)};
}

void queues_free(struct queues *queues)
{
    for (int queue = 0; queue < QUEUES; queue++)
        entries_free(&queues->in_memory[queue]);
    backlog_free(queues->backlog);
}

void queues_receive(struct queues *queues, struct entry *entry)
{
    /* A delayed article is read anew, since it may be cancelled after other peers have had it. */
    ledger_count(queues->ledger, COUNT_RECEIVED, 1);
    entries_push(&queues->in_memory[entry->home == HOME_JOURNAL ? QUEUE_LIVE : QUEUE_RECOVERED],
                 queues->context->settings->delay > 0 ? entry_unshare(entry) : entry);
}

void queues_settle(struct queues *queues, struct entry *entry, enum count outcome,
                   const char *words, int64_t now)
{
    ledger_settle(queues->ledger, entry, outcome, words, now);
    backlog_release(queues->backlog, entry);
}

void queues_give_up(struct queues *queues, struct entry *entry, struct drop_cause cause,
                    int64_t now)
{
    ledger_count(queues->ledger, COUNT_LOST, !cause.is_intended);
    queues_settle(queues, entry, COUNT_DROPPED, cause.words, now);
}

/* In strict order, all others wait behind it. With no backlog it stays in memory as it waits. */
void queues_put_back(struct queues *queues, struct entry *entry, int64_t now, int64_t wait)
{
    const struct peer_context *context = queues->context;
    if (wait > 0) {
        entry = entry_unshare(entry);
        entry->due = now + wait;
    }
    if (entry->home == HOME_NONE)
        queues_give_up(queues, entry, CAUSE_LIMIT, now);
    else if (wait > 0 && context->settings->no_backlog && now - entry->arrived > LONGEST_DEFERRAL)
        queues_give_up(
            queues, entry,
            (struct drop_cause){.words = "it was put off for too long, and no-backlog is set"},
            now);
    else if (context->ordered)
        entries_insert(&queues->in_memory[QUEUE_RETRY], entry);
    else
        entries_push(&queues->in_memory[wait > 0 ? QUEUE_DEFERRED : QUEUE_RETRY], entry);
}

struct entry *queues_take(struct queues *queues, enum queue queue)
{
    return queue == QUEUE_BACKLOG ? backlog_take(queues->backlog)
                                  : entries_pop(&queues->in_memory[queue]);
}

struct entry *queues_take_newest(struct queues *queues)
{
    struct ring *live = &queues->in_memory[QUEUE_LIVE];
    struct entry *entry = entries_at(live, --live->count);
    queues->taken_end = max64(queues->taken_end, entry->position + 1);
    return entry;
}

void queues_pass_over(struct queues *queues, enum queue queue)
{
    entries_push(&queues->in_memory[queue], backlog_take(queues->backlog));
}

void queues_prepend(struct queues *queues, enum queue from, enum queue to)
{
    struct ring *front = &queues->in_memory[from], back = queues->in_memory[to];
    while (back.count > 0)
        entries_push(front, entries_pop(&back));
    queues->in_memory[to] = *front;
    *front = back;
}

/* While syncs fail, no original can be removed, and each worker would copy it once more. A
 * channel's worker that ends may have to, since its own lines go behind those. */
static bool may_copy(const struct peer_services *services, const struct entry *entry)
{
    return services_can_sync(services) ||
           (!services->input_is_kept &&
            (entry->home == HOME_JOURNAL || services->phase == PHASE_CLOSED));
}

static size_t append(struct queues *queues, enum backlog_kind kind, struct ring *entries,
                     size_t count)
{
    const struct peer_services *services = queues->context->services;
    size_t before = entries->count;
    if (count == 0)
        return 0;
    int result = -EBUSY;
    if (may_copy(services, entries_at(entries, 0)) &&
        (store_may_write(services->store) || services->phase == PHASE_CLOSED)) {
        result = backlog_append(queues->backlog, kind, entries, count);
        if (result == -EAGAIN)
            store_hurry(services->store);
        else
            store_note_write(services->store, result);
    }
    queues->refused_at = result == 0 ? 0 : clock_now();
    if (entries->count < before)
        context_wake(queues->context, 0);
    return before - entries->count;
}

size_t queues_save(struct queues *queues, enum queue queue, size_t count)
{
    static const enum backlog_kind kinds[QUEUES] = {
        [QUEUE_DEFERRED] = BACKLOG_DEFERRED, [QUEUE_HELD] = BACKLOG_HELD};
    return append(queues, kinds[queue], &queues->in_memory[queue], count);
}

bool queues_save_copies(struct queues *queues, const struct ring *entries)
{
    struct ring copies = {0};
    for (size_t i = 0; i < entries->count; i++)
        entries_push(&copies, entry_hold(entries_at(entries, i)));
    backlog_keep_together(queues->backlog, true);
    bool saved = append(queues, BACKLOG_WAITING, &copies, copies.count) == entries->count;
    backlog_keep_together(queues->backlog, false);
    entries_free(&copies);
    return saved;
}

void queues_move(struct queues *queues, struct entry **entry, enum entry_home home,
                 int64_t position)
{
    *entry = entry_unshare(*entry);
    backlog_move_entry(queues->backlog, *entry, home, position);
    if (home == HOME_JOURNAL)
        queues->taken_end = max64(queues->taken_end, position + 1);
}

void queues_drop(struct queues *queues, enum queue queue, size_t count, struct drop_cause cause)
{
    for (int64_t now = clock_now(); count > 0; count--)
        queues_give_up(queues, queues_take(queues, queue), cause, now);
}

void queues_drop_picked(struct queues *queues,
                        bool (*is_doomed)(const void *owner, const struct entry *entry),
                        const void *owner, struct drop_cause cause)
{
    for (int queue = 0; queue < QUEUES; queue++) {
        struct ring *entries = &queues->in_memory[queue];
        bool has_kept = false;
        for (size_t left = entries->count; left > 0; left--) {
            const struct entry *entry = entries_at(entries, 0);
            if (!is_doomed(owner, entry)) {
                entries_push(entries, entries_pop(entries));
                has_kept = true;
                continue;
            }
            if (queue == QUEUE_LIVE && has_kept)
                queues->taken_end = max64(queues->taken_end, entry->position + 1);
            queues_drop(queues, (enum queue)queue, 1, cause);
        }
    }
}

static void count_from_backlog(void *count, struct entry **entry)
{
    *(int64_t *)count += (*entry)->home == HOME_BACKLOG;
}

bool queues_have_all_taken(struct queues *queues)
{
    int64_t count = 0;
    queues_visit_taken(queues, count_from_backlog, &count);
    return count == backlog_taken(queues->backlog);
}

void queues_give_back(struct queues *queues, enum entry_home home)
{
    for (int queue = 0; queue < QUEUES; queue++) {
        struct ring *entries = &queues->in_memory[queue];
        for (size_t left = queue != QUEUE_LIVE ? entries->count : 0; left > 0; left--) {
            struct entry *entry = entries_pop(entries);
            if (entry->home != home)
                entries_push(entries, entry);
            else if (home == HOME_BACKLOG)
                backlog_give_back(queues->backlog, entry);
            else
                entry_release(entry);
        }
    }
}

void queues_hasten(struct queues *queues)
{
    for (size_t i = 0; i < queues_count(queues, QUEUE_RETRY); i++)
        queues_at(queues, QUEUE_RETRY, i)->due = 0;
    for (size_t i = 0; i < queues_count(queues, QUEUE_DEFERRED); i++)
        queues_at(queues, QUEUE_DEFERRED, i)->due = 0;
    backlog_hasten(queues->backlog);
}

void queues_visit_taken(struct queues *queues, entry_visitor *visit, void *owner)
{
    entries_visit(&queues->in_memory[QUEUE_RETRY], visit, owner);
    entries_visit(&queues->in_memory[QUEUE_RECOVERED], visit, owner);
    entries_visit(&queues->in_memory[QUEUE_DEFERRED], visit, owner);
    entries_visit(&queues->in_memory[QUEUE_HELD], visit, owner);
}

void queues_shrink(struct queues *queues)
{
    for (int queue = 0; queue < QUEUES; queue++) {
        struct ring *entries = &queues->in_memory[queue];
        if (entries->count == 0 && entries->capacity > KEPT_CAPACITY)
            ring_free(entries);
    }
}

#include "outfeed/peer/drop.h"

#include <string.h>

#define CAUSE "by the operator's command"

enum {
    WORK_A_CALL = 8192, /* entries */
    WORK_A_FILE = 256,
};

void drop_filter_init(struct drop_filter *filter, struct drop_order order)
{
    *filter = (struct drop_filter){.ids.minds_case = true, .arrived_before = order.arrived_before};
    text_add(&filter->id_text, order.ids.data, order.ids.length);
    char *rest = filter->id_text.data;
    for (char *id; (id = strsep(&rest, " ")) != NULL;) {
        if (id[0] != '\0' && table_find(&filter->ids, span_of(id)) == NULL)
            table_add(&filter->ids, id, id);
    }
}

void drop_filter_free(struct drop_filter *filter)
{
    table_free(&filter->ids);
    text_free(&filter->id_text);
}

bool drop_filter_picks(const struct drop_filter *filter, const struct entry *entry)
{
    return (filter->ids.count == 0 || table_find(&filter->ids, entry_id(entry)) != NULL) &&
           (filter->arrived_before == 0 || entry->arrived < filter->arrived_before);
}

static bool picks_all(const struct drop *drop)
{
    return drop->filter.ids.count == 0 && drop->filter.arrived_before == 0;
}

static bool is_doomed(const void *drop, const struct entry *entry)
{
    return drop_filter_picks(&((const struct drop *)drop)->filter, entry);
}

void drop_begin(struct drop *drop, struct drop_order order)
{
    struct queues *queues = drop->holders.queues;
    drop_end(drop);
    drop_filter_init(&drop->filter, order);
    drop->dropped_before = queues->ledger->counts.of[COUNT_DROPPED];

    pool_close(drop->holders.pool);
    queues_drop_picked(queues, is_doomed, drop, CAUSE);
    if (picks_all(drop))
        queues_drop(queues, QUEUE_LIVE, queues_count(queues, QUEUE_LIVE), CAUSE);
    else
        spill_all(drop->holders, true);
    drop->until_scan = queues->context->services->store->scans + 2;
    context_wake(queues->context, 0);
}

void drop_end(struct drop *drop)
{
    if (drop->is_in_round)
        backlog_end_round(drop->holders.queues->backlog, true);
    drop_filter_free(&drop->filter);
    *drop = (struct drop){.holders = drop->holders, .guard = drop->guard};
}

static enum queue queue_for(const struct drop *drop, const struct entry *entry)
{
    if (entry->is_refeed && refeed_guard_is_held(drop->guard))
        return QUEUE_HELD;
    return entry->due > 0 && !drop->holders.queues->context->ordered ? QUEUE_DEFERRED : QUEUE_RETRY;
}

/* Returns whether all are saved. */
static bool save_kept(struct queues *queues)
{
    static const enum queue kept[] = {QUEUE_RETRY, QUEUE_DEFERRED, QUEUE_HELD};
    size_t left = 0;
    for (size_t i = 0; i < COUNT_OF(kept); i++) {
        queues_save(queues, kept[i], queues_count(queues, kept[i]));
        left += queues_count(queues, kept[i]);
    }
    return left == 0;
}

static void sift(struct drop *drop)
{
    struct queues *queues = drop->holders.queues;
    int64_t retry = clock_now() + SECOND / 10;
    queues_drop_picked(queues, is_doomed, drop, CAUSE);
    int work = save_kept(queues) ? 0 : -1;
    for (const struct entry *entry; work >= 0 && work < WORK_A_CALL &&
                                    (entry = backlog_peek(queues->backlog, NEVER, &retry)) != NULL;
         work++) {
        work += entry->position == 0 ? WORK_A_FILE : 0;
        if (is_doomed(drop, entry))
            queues_drop(queues, QUEUE_BACKLOG, 1, CAUSE);
        else
            queues_pass_over(queues, queue_for(drop, entry));
    }
    save_kept(queues);
    if (picks_all(drop))
        backlog_waive_commit(queues->backlog);
    else if (backlog_awaits_commit(queues->backlog))
        store_hurry(queues->context->services->store);
    context_wake(queues->context, work >= WORK_A_CALL ? 0 : retry);
}

enum head_result {
    UNDER_WAY,
    NEEDS_ROUND,
    DONE,
};

/* In strict order the oldest entries are at the head, and so is one that holds up the rest. */
static enum head_result drop_head(struct drop *drop)
{
    struct queues *queues = drop->holders.queues;
    if (!queues->context->ordered)
        return NEEDS_ROUND;

    int64_t retry = 0;
    const struct entry *entry = NULL;
    for (int work = 0; work < WORK_A_CALL; work++) {
        entry = backlog_peek(queues->backlog, NEVER, &retry);
        if (entry == NULL || !is_doomed(drop, entry))
            break;
        work += entry->position == 0 ? WORK_A_FILE : 0;
        queues_drop(queues, QUEUE_BACKLOG, 1, CAUSE);
        entry = NULL;
        retry = 0;
    }
    if (entry == NULL && queues_count(queues, QUEUE_RETRY) == 0 &&
        !backlog_is_empty(queues->backlog)) {
        context_wake(queues->context, earlier(retry, clock_now() + SECOND / 10));
        return UNDER_WAY;
    }
    int64_t dropped = queues->ledger->counts.of[COUNT_DROPPED] - drop->dropped_before;
    return dropped < (int64_t)drop->filter.ids.count ? NEEDS_ROUND : DONE;
}

void drop_go_on(struct drop *drop)
{
    struct queues *queues = drop->holders.queues;
    struct backlog *backlog = queues->backlog;
    struct store *store = queues->context->services->store;
    bool has_scanned = store->scans >= drop->until_scan && backlog_is_ready(backlog);
    if (!has_scanned)
        store_request_scan(store);
    enum head_result head =
        has_scanned && !picks_all(drop) && !drop->is_in_round ? drop_head(drop) : UNDER_WAY;
    if (head == NEEDS_ROUND) {
        backlog_begin_round(backlog);
        drop->is_in_round = true;
    }
    if (picks_all(drop) || drop->is_in_round)
        sift(drop);

    bool is_over = drop->is_in_round
                       ? store_error(store) != 0 || backlog_end_round(backlog, false)
                       : has_scanned && backlog_is_empty(backlog) && !backlog_has_held(backlog);
    if (is_over || head == DONE ||
        (store->scans >= drop->until_scan && backlog_error(backlog) != 0)) {
        drop_end(drop);
        context_wake(queues->context, 0);
    }
}

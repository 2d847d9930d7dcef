#include "outfeed/peer/drop.h"

#include <errno.h>
#include <string.h>

#define POLL_TIME (20 * MILLISECOND)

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

static void drop_sifted(void *drop, struct entry *entry)
{
    queues_give_up(((struct drop *)drop)->holders.queues, entry, CAUSE_COMMAND, clock_now());
}

void drop_begin(struct drop *drop, struct drop_order order)
{
    struct queues *queues = drop->holders.queues;
    drop_end(drop);
    drop_filter_init(&drop->filter, order);
    pool_close(drop->holders.pool);
    queues_drop_picked(queues, is_doomed, drop, CAUSE_COMMAND);
    spill_all(drop->holders, true);
    drop->until_scan = queues->context->services->store->scans + 2;
    context_wake(queues->context, 0);
}

static void end_with(struct drop *drop, int error)
{
    drop_filter_free(&drop->filter);
    *drop = (struct drop){.holders = drop->holders, .error = error};
    context_wake(drop->holders.queues->context, 0);
}

void drop_end(struct drop *drop)
{
    if (drop->is_sifting)
        end_with(drop, backlog_stop_sifting(drop->holders.queues->backlog));
    else if (drop_is_under_way(drop))
        end_with(drop, -ECANCELED);
}

/* Lines that arrive after the command are not its business; those of other files are. */
static bool is_doomed_and_recovered(const void *drop, const struct entry *entry)
{
    return entry->home == HOME_SOURCE && is_doomed(drop, entry);
}

/* Each file is read to its end, and so goes. */
static void drop_all(struct drop *drop, bool has_scanned)
{
    struct queues *queues = drop->holders.queues;
    struct backlog *backlog = queues->backlog;
    int64_t retry = NEVER;
    int work = 0;
    for (const struct entry *entry;
         work < WORK_A_CALL && (entry = backlog_peek(backlog, NEVER, &retry)) != NULL; work++) {
        work += entry->position == 0 ? WORK_A_FILE : 0;
        queues_drop(queues, QUEUE_BACKLOG, 1, CAUSE_COMMAND);
    }
    backlog_waive_commit(backlog);
    context_wake(queues->context, work >= WORK_A_CALL ? 0 : retry);
    if (has_scanned && backlog_is_empty(backlog) && !backlog_has_held(backlog))
        end_with(drop, 0);
}

static void drop_some(struct drop *drop, bool has_scanned)
{
    struct queues *queues = drop->holders.queues;
    struct backlog *backlog = queues->backlog;
    struct store *store = queues->context->services->store;
    if (drop->is_sifting && !backlog_is_sifting(backlog)) {
        drop_end(drop);
    } else if (drop->is_sifting || !has_scanned) {
        return;
    } else if (backlog_may_sift(backlog)) {
        queues_give_back(queues, HOME_BACKLOG);
        backlog_sift(backlog, (struct sieve_order){
                                  .picks = is_doomed, .dropped = drop_sifted, .owner = drop});
        drop->is_sifting = true;
    } else if (store->sync_error != 0) {
        end_with(drop, store->sync_error);
    } else {
        store_hurry(store);
    }
}

void drop_go_on(struct drop *drop)
{
    struct queues *queues = drop->holders.queues;
    struct backlog *backlog = queues->backlog;
    struct store *store = queues->context->services->store;
    bool has_scanned = store->scans >= drop->until_scan && backlog_is_ready(backlog);
    if (!has_scanned)
        store_request_scan(store);
    context_wake(queues->context, clock_now() + POLL_TIME);
    queues_drop_picked(queues, is_doomed_and_recovered, drop, CAUSE_COMMAND);
    if (!drop->is_sifting && store->scans >= drop->until_scan && backlog_error(backlog) != 0)
        end_with(drop, backlog_error(backlog));
    else if (picks_all(drop))
        drop_all(drop, has_scanned);
    else
        drop_some(drop, has_scanned);
}

#include "outfeed/peer/holders.h"

void holders_visit_taken(struct holders holders, entry_visitor *visit, void *owner)
{
    pool_visit(holders.pool, visit, owner);
    queues_visit_taken(holders.queues, visit, owner);
}

void holders_save(struct holders holders, enum queue queue, size_t count)
{
    size_t saved = queues_save(holders.queues, queue, count);
    if (queue == QUEUE_DEFERRED || queue == QUEUE_HELD || saved == 0)
        return;
    ledger_count(holders.queues->ledger, COUNT_SPOOLED, (int64_t)saved);
    if (pool_count(holders.pool) == 0)
        ledger_count(holders.queues->ledger, COUNT_SPOOLED_ON_CLOSE, (int64_t)saved);
}

void holders_save_all(struct holders holders, enum queue queue)
{
    holders_save(holders, queue, queues_count(holders.queues, queue));
}

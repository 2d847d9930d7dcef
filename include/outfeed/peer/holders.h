/* All that holds a peer's entries: its queues and its connections. */
#ifndef OUTFEED_PEER_HOLDERS_H
#define OUTFEED_PEER_HOLDERS_H

#include "outfeed/peer/pool.h"
#include "outfeed/peer/queues.h"

struct holders {
    struct queues *queues;
    struct pool *pool;
};

/* Visits each entry in memory, but for those in the live queue. */
void holders_visit_taken(struct holders holders, entry_visitor *visit, void *owner);

/* As queues_save(), and counts them for the statistics. */
void holders_save(struct holders holders, enum queue queue, size_t count);
void holders_save_all(struct holders holders, enum queue queue);

#endif

/* Keeps each of a peer's entries in some file, and lets none of them pin a file for long. What
 * cannot be written stays in memory. */
#ifndef OUTFEED_PEER_SPILL_H
#define OUTFEED_PEER_SPILL_H

#include "outfeed/peer/pool.h"

/* All that holds a peer's entries. */
struct holders {
    struct queues *queues;
    struct pool *pool;
};

/* Visits each entry in memory, but for those in the live queue. */
void holders_visit_taken(struct holders holders, entry_visitor *visit, void *owner);

/* To the backlog: the oldest third of a live queue that is past host-queue-highwater. */
void spill_overflow(struct holders holders);

void spill_recovered(struct holders holders);
void spill_deferred(struct holders holders);

/* All that no connection holds. With `keep`, even if no-backlog is set. */
void spill_all(struct holders holders, bool keep);

/* What has waited too long, or is in no file. */
void spill_overdue(struct holders holders, int64_t now);

/* Gives a new home to the entries that were taken long ago, and hold up the removal of a file. */
void spill_pins(struct holders holders);

/* Whether an entry in memory may be in no file. */
bool spill_has_unsaved(struct holders holders);

/* Tells the journal and the backlog what the peer holds, for the next commit. */
void spill_commit(struct holders holders);

#endif

/* Moves a peer's entries from memory to its backlog. What cannot be written stays in memory. */
#ifndef OUTFEED_PEER_SPILL_H
#define OUTFEED_PEER_SPILL_H

#include "outfeed/peer/holders.h"

/* To the backlog: the oldest third of a live queue that is past host-queue-highwater. */
void spill_overflow(struct holders holders);

void spill_recovered(struct holders holders);
void spill_deferred(struct holders holders);

/* All that no connection holds. With `keep`, even if no-backlog is set. */
void spill_all(struct holders holders, bool keep);

/* What has waited too long, or is in no file. */
void spill_overdue(struct holders holders, int64_t now);

/* Tells the journal and the backlog what the peer holds, for the next commit. */
void spill_commit(struct holders holders);

#endif

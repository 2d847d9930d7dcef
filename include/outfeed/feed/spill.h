/* Moves a peer's entries from memory to its backlog, and holds the backlog to its limits. What
 * cannot be written stays in memory. */
#ifndef OUTFEED_FEED_SPILL_H
#define OUTFEED_FEED_SPILL_H

#include "outfeed/feed/peer.h"

/* The oldest third of a live queue that is past host-queue-highwater; in strict order, all of it.
 */
void spill_overflow(struct peer *peer);

void spill_live(struct peer *peer);
void spill_deferred(struct peer *peer);

/* All that no connection holds. */
void spill_all(struct peer *peer);

/* What has waited too long, cannot be sent, or is in no file. Then applies the limits. */
void spill_tick(struct peer *peer, int64_t now);

/* Drops the oldest of a backlog that is past backlog-limit or max-age. */
void spill_trim(struct peer *peer, int64_t now);

/* Tells the journal and the backlog what the peer holds, for the next commit. */
void spill_commit(struct peer *peer);

#endif

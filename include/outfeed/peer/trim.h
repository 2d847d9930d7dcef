/* Drops the oldest of a peer's entries, to hold it to its limits whatever its connections do. Each
 * call does a bounded part of that, and wakes the peer for the rest. */
#ifndef OUTFEED_PEER_TRIM_H
#define OUTFEED_PEER_TRIM_H

#include "outfeed/peer/spill.h"

void trim_to_backlog_limit(struct holders holders);
void trim_to_max_age(struct holders holders, int64_t now);

#endif

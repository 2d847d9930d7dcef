/* The batches in pathoutgoing that are ours to send. */
#ifndef OUTFEED_INPUT_OUTGOING_H
#define OUTFEED_INPUT_OUTGOING_H

#include "outfeed/feed/master.h"
#include "outfeed/input/sites.h"

/* Calls `take` for each one that nobody writes any more: with its peer, or NULL where its lines
 * name their peers. With `may_flush`, asks innd to let go of overflow files that it has open;
 * returns whether it did. */
bool outgoing_sweep(struct master *master, const struct role *role,
                    const struct newsfeeds *newsfeeds, bool may_flush,
                    void (*take)(void *owner, const char *path, struct peer *peer), void *owner);

#endif

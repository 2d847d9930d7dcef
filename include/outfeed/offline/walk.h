/* The one walk over what is pending on disk, from outside the daemon. It changes nothing.
 *
 * It goes through the backlogs, oldest file first, then the journals, and then other programs'
 * batches. While a daemon is at work, an entry may come twice. */
#ifndef OUTFEED_OFFLINE_WALK_H
#define OUTFEED_OFFLINE_WALK_H

#include "outfeed/queue/entry.h"
#include "outfeed/queue/gate.h"
#include "outfeed/recover/finder.h"

/* The caller sets all of it. Only `store`, `finder` and `entry` are needed. */
struct walk {
    struct store *store;
    struct finder *finder;
    const char *only_peer;
    const struct findings *batches; /* to read in place of those that the finder finds */

    /* Whether it fails, rather than miss an entry that a daemon moves from one file to another. */
    bool is_exact;

    void (*entry)(void *owner, struct span peer, struct entry *entry);

    /* For a quick count: a file that is all one peer's goes here, and is not read. */
    void (*whole_file)(void *owner, struct span peer, const char *path);

    /* Called with each file that has been read to its end. */
    void (*finished)(void *owner, const struct original *file);
    void *owner;
};

/* Returns 0 or -errno: -EAGAIN if the files change too fast for an exact walk. */
int walk_run(const struct walk *walk);

#endif

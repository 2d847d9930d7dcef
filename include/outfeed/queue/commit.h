/* File operations that must reach the disk in order. They are gathered on the loop and run
 * together, usually on a helper thread: first the syncs and then, only if all of those worked, the
 * checkpoints and removals that rely on them. So a power cut can undo a checkpoint or a removal,
 * which repeats some work, but can never keep one whose data it has lost. */
#ifndef OUTFEED_QUEUE_COMMIT_H
#define OUTFEED_QUEUE_COMMIT_H

#include "outfeed/base/ring.h"
#include "outfeed/base/text.h"

/* Starts zeroed. */
struct commit {
    struct ring steps;
    int error;       /* 0, or the -errno of a sync that failed */
    bool only_syncs; /* the steps that rely on them are left out in any case */
};

/* Syncs a file or directory. The caller may close its descriptor at once. */
void commit_sync(struct commit *commit, int fd);

/* Syncs whichever file has that name when the commit runs, once. It holds no descriptor. */
void commit_sync_named(struct commit *commit, int directory, const char *name);

/* Overwrites or creates a small file, in place of a write to it that was added just before. */
void commit_write(struct commit *commit, int directory, const char *name, struct span content);

void commit_unlink(struct commit *commit, int directory, const char *name);
void commit_rename(struct commit *commit, int directory, const char *name, const char *new_name);

/* Has commit_finish() call `notify(owner, done)`. `done` is false if the steps before it were not
 * carried out. */
void commit_notify(struct commit *commit, void (*notify)(void *owner, bool done), void *owner);

/* Moves the steps of `from` to the end of `commit`. */
void commit_merge(struct commit *commit, struct commit *from);

/* Blocks. Touches nothing but the commit and the disk. */
void commit_run(struct commit *commit);

/* Sends the notices and leaves the commit empty. */
void commit_finish(struct commit *commit, bool ran);

#endif

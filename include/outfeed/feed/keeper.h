/* Keeps the promise: twice a second it saves what should not stay in memory, syncs on a helper
 * thread, and then lets go of what is done with. */
#ifndef OUTFEED_FEED_KEEPER_H
#define OUTFEED_FEED_KEEPER_H

#include "outfeed/feed/master.h"

struct keeper;

struct keeper *keeper_new(struct master *master);
void keeper_free(struct keeper *keeper);

/* Where an input puts the checkpoints and removals that tell that it has passed lines on. They are
 * carried out only once every line given to the master so far is safe on disk, or settled. */
struct commit *keeper_receipts(struct keeper *keeper);

/* Commits as soon as it can, without waiting for the tick. */
void keeper_hurry(struct keeper *keeper);

/* Commits, and blocks until that is done. Returns whether every pending entry is on disk. With
 * `last`, a journal that is no longer needed is removed. */
bool keeper_commit_now(struct keeper *keeper, bool last);

/* Notes how a write to the journal or a backlog went, as 0 or -errno. */
void keeper_note_write(struct keeper *keeper, int result);

/* False for a moment after a write has failed, so that a full disk is not hammered. */
bool keeper_may_write(const struct keeper *keeper);

/* The -errno of the last failed write, or 0 once the disk has worked for a while. */
int keeper_disk_error(const struct keeper *keeper);

/* Whether lines that could not be journaled may still be in no file. */
bool keeper_has_unsaved(const struct keeper *keeper);

/* The bytes that count against queue-memory. */
size_t keeper_memory(const struct keeper *keeper);

/* Saves queues until entries take up well less than queue-memory. Returns whether they fit it. */
bool keeper_make_room(struct keeper *keeper);

#endif

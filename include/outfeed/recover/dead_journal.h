/* Reads the journal of another process: to recover it, or only to look. */
#ifndef OUTFEED_RECOVER_DEAD_JOURNAL_H
#define OUTFEED_RECOVER_DEAD_JOURNAL_H

#include "outfeed/queue/gate.h"
#include "outfeed/queue/store.h"
#include "outfeed/recover/findings.h"

struct dead_journal;

/* Returns 0 or -errno. To recover a journal, first claim its id under JOURNAL_PREFIX, which works
 * only if its writer is dead, and then find it again. */
int dead_journal_open(struct store *store, const struct found_journal *found,
                      struct dead_journal **opened);
void dead_journal_close(struct dead_journal *dead);

/* For a look at a journal whose writer may be alive; before the first read. Opens its segments,
 * those of a later scan too, so that they can be read as they are now even if they are then
 * removed. It uses up at most `*descriptors`. */
void dead_journal_hold(struct dead_journal *dead, const struct found_journal *found,
                       int *descriptors);

/* Has `finished` called with each segment that has been read to its end, and last with the
 * checkpoint. */
void dead_journal_watch(struct dead_journal *dead,
                        void (*finished)(void *owner, const struct original *segment), void *owner);

/* Adds some channel lines to `lines`, each with just the peers that were not done with it. They all
 * arrived at `*arrived`. Returns 1, 0 at the end, or -errno, after which it may be called again. */
int dead_journal_read(struct dead_journal *dead, struct text *lines, int64_t *arrived);

/* Have a commit record that all that was read is done with, and remove the journal's files. */
void dead_journal_add_checkpoint(const struct dead_journal *dead, struct commit *commit);
void dead_journal_add_removal(const struct dead_journal *dead, struct commit *commit);

/* Whether none of its files is left. */
bool dead_journal_is_gone(const struct dead_journal *dead);

#endif

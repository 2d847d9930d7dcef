/* Reads the journal of another process: to recover it, or only to look. */
#ifndef OUTFEED_QUEUE_DEAD_JOURNAL_H
#define OUTFEED_QUEUE_DEAD_JOURNAL_H

#include "outfeed/queue/store.h"

struct dead_journal;

/* Adds the id of each journal in the store to `ids`, a line each, oldest first. */
int dead_journal_list(struct store *store, struct text *ids);

/* Returns 0 or -errno. To recover a journal, first claim its id under JOURNAL_PREFIX: that works
 * only if its writer is dead. */
int dead_journal_open(struct store *store, const char *id, struct dead_journal **opened);

/* Adds some channel lines to `lines`, each with just the peers that were not done with it. They all
 * arrived at `*arrived`. Returns 1, 0 at the end, or -errno, after which it may be called again. */
int dead_journal_read(struct dead_journal *dead, struct text *lines, int64_t *arrived);

/* Adds the removal of the journal's files to a commit. */
void dead_journal_remove(struct dead_journal *dead, struct commit *commit);

void dead_journal_close(struct dead_journal *dead);

#endif

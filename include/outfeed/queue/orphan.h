/* Reads the journal of another process: to recover it, or only to look. */
#ifndef OUTFEED_QUEUE_ORPHAN_H
#define OUTFEED_QUEUE_ORPHAN_H

#include "outfeed/queue/store.h"

struct orphan;

/* Adds the id of each journal in the store to `ids`, a line each, oldest first. */
int orphan_list(struct store *store, struct text *ids);

/* Returns 0 or -errno. To recover a journal, first claim its id under JOURNAL_PREFIX: that works
 * only if its writer is dead. */
int orphan_open(struct store *store, const char *id, struct orphan **opened);

/* Adds some channel lines to `lines`, each with just the peers that were not done with it. They all
 * arrived at `*arrived`. Returns 1, 0 at the end, or -errno, after which it may be called again. */
int orphan_read(struct orphan *orphan, struct text *lines, int64_t *arrived);

/* Adds the removal of the journal's files to a commit. */
void orphan_remove(struct orphan *orphan, struct commit *commit);

void orphan_close(struct orphan *orphan);

#endif

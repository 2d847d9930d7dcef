/* Frees the space that a file's blank lines take, with no need of any free space: a helper thread
 * moves the other lines towards the start, and cuts the file. A line is blanked only once its copy
 * is synced, so a crash can repeat lines, but neither lose one nor change their order. */
#ifndef OUTFEED_QUEUE_COMPACT_H
#define OUTFEED_QUEUE_COMPACT_H

#include "outfeed/base/text.h"

struct compaction;

/* Overwrites that part of a file with line ends. Returns 0 or -errno. */
int compact_blank(int fd, int64_t start, int64_t end);

/* The lines before the first gap of `least_gap` bytes stay where they are, since each gap's worth
 * of lines takes a sync. `done` is called from the loop, with 0 or -errno. NULL if it cannot begin.
 */
struct compaction *compact_start(int directory, const char *name, int64_t least_gap,
                                 void (*done)(void *owner, int result), void *owner);

/* It goes on to its end, but `done` is not called. */
void compact_abandon(struct compaction *compaction);

/* Blocks until none is left, and ends the thread. */
void compact_finish_all(void);

#endif

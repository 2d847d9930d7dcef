/* The files of the record of outcomes, which are numbered, and hold blocks. Any number of processes
 * may append to the last. All of this blocks. */
#ifndef OUTFEED_RECORD_SEGMENTS_H
#define OUTFEED_RECORD_SEGMENTS_H

#include "outfeed/record/block.h"

/* In the backlog directory. It also has the files of day.h. */
#define RECORD_DIRECTORY "outfeed.record"

/* Appends whole blocks, and removes the oldest files to stay within `limit` bytes, and to leave the
 * disk some room. Returns 0 or -errno. `directory` is the backlog directory. */
int segments_append(int directory, struct span blocks, int64_t limit);

/* Removes the oldest files, until the rest fit. */
void segments_cut(int directory, int64_t limit);

/* As block_search(), oldest first. */
int64_t segments_search(int directory, struct span id,
                        void (*found)(void *owner, const struct recorded *recorded), void *owner);

/* Opens RECORD_DIRECTORY, and with `make` creates it if need be. Returns -errno on failure. */
int segments_open_directory(int directory, bool make);

#endif

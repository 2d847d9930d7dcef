/* Reads one file of backlog, or one peer's batch, from where its checkpoint says. */
#ifndef OUTFEED_QUEUE_BATCH_H
#define OUTFEED_QUEUE_BATCH_H

#include "outfeed/base/lines.h"
#include "outfeed/queue/checkpoint.h"
#include "outfeed/queue/entry.h"
#include "outfeed/queue/store.h"

#include <sys/types.h>

#define BATCH_CHECKPOINT ".checkpoint"

struct batch {
    char *name;
    char identity[80]; /* tells this file's checkpoint from that of an earlier one of its name */
    bool busy;         /* its writer has not let go, so it may still grow */
    ino_t inode;
    int64_t size;
    int64_t modified; /* stands in for the arrival of lines that give none */

    struct lines lines;
    struct mark resume; /* what is left to read: the open lines, then all from `next` */
    int64_t lines_read, bytes_read, senseless_lines;
    bool quiet;           /* about damage */
    struct store *keeper; /* of the lines that make no sense; may be NULL */
};

/* Returns 0 or -errno. */
int batch_open(struct batch *batch, int directory, const char *name);
void batch_close(struct batch *batch);

/* Returns 1 with an entry, 0 at the end, or -errno. Damage is logged and passed over; a long run of
 * it gives -EAGAIN now and then, so that the caller can do other work. */
int batch_next(struct batch *batch, struct entry **entry);

bool batch_is_at_end(const struct batch *batch);

/* Has it read on to a new end. */
void batch_grow(struct batch *batch, int64_t size);

/* Adds the content of a checkpoint, given the positions of the entries that were read and are not
 * done with. `held` is changed. */
void batch_checkpoint(const struct batch *batch, struct mark *held, struct text *content);

/* Goes on in `fd`, which it takes over: a copy of its file without the first `cut` bytes, of which
 * none was left to read. */
void batch_switch(struct batch *batch, int fd, int64_t cut);

/* Where to resume a file of innfeed's, which writes an offset over the first line. 0 for others. */
int64_t batch_innfeed_offset(int fd);

#endif

/* Reads one backlog file, from where its checkpoint says. */
#ifndef OUTFEED_QUEUE_RESEND_H
#define OUTFEED_QUEUE_RESEND_H

#include "outfeed/base/lines.h"
#include "outfeed/queue/checkpoint.h"
#include "outfeed/queue/entry.h"

#define RESEND_CHECKPOINT ".checkpoint"

struct resend {
    char *name;
    char identity[80]; /* tells this file's checkpoint from that of an earlier one of its name */
    bool busy;         /* its writer has not let go, so it may still grow */
    int64_t size;
    int64_t modified; /* stands in for the arrival of lines that give none */

    struct lines lines;
    struct mark resume; /* what is left to read: the open lines, then all from `next` */
    int64_t lines_read;
    bool quiet; /* about damage */
};

/* Returns 0 or -errno. */
int resend_open(struct resend *resend, int directory, const char *name);
void resend_close(struct resend *resend);

/* Returns 1 with an entry, 0 at the end, or -errno. Damage is logged and passed over; a long run of
 * it gives -EAGAIN now and then, so that the caller can do other work. */
int resend_next(struct resend *resend, struct entry **entry);

bool resend_is_at_end(const struct resend *resend);

/* Adds the content of a checkpoint, given the positions of the entries that were read and are not
 * done with. `held` is changed. */
void resend_checkpoint(const struct resend *resend, struct mark *held, struct text *content);

/* Where to resume a file of innfeed's, which writes an offset over the first line. 0 for others. */
int64_t resend_innfeed_offset(int fd);

#endif

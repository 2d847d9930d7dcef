/* The number of lines in a file, without waiting for it: an estimate at once, and the exact count
 * when a helper thread has read the file. */
#ifndef OUTFEED_QUEUE_TALLY_H
#define OUTFEED_QUEUE_TALLY_H

#include <stdbool.h>
#include <stdint.h>

/* Starts zeroed, and must not move while it is counting. */
struct tally {
    int64_t lines;
    struct tally_job *job; /* NULL once the count is exact */
};

/* Counts from `offset` on. `fd` is used only during the call; the thread opens the file anew. */
void tally_start(struct tally *tally, int fd, int64_t offset, int directory, const char *name);

void tally_cancel(struct tally *tally);

/* Blocks until every tally is exact, and ends the thread. */
void tally_finish_all(void);

#endif

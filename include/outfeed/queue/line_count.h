/* The number of lines in a file, without waiting for it: an estimate at once, and the exact count
 * when a helper thread has read the file. */
#ifndef OUTFEED_QUEUE_LINE_COUNT_H
#define OUTFEED_QUEUE_LINE_COUNT_H

#include <stdbool.h>
#include <stdint.h>

/* Starts zeroed, and must not move while it is counting. */
struct line_count {
    int64_t lines;
    struct line_count_job *job; /* NULL once the count is exact */
};

/* Counts from `offset` on. `fd` is used only during the call; the thread opens the file anew. */
void line_count_start(struct line_count *count, int fd, int64_t offset, int directory,
                      const char *name);

void line_count_cancel(struct line_count *count);

/* Blocks until every count is exact, and ends the thread. */
void line_count_finish_all(void);

#endif

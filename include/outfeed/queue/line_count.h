/* The number of lines in a file, without waiting for it: an estimate at once, and the exact count
 * when a helper thread has read the file. */
#ifndef OUTFEED_QUEUE_LINE_COUNT_H
#define OUTFEED_QUEUE_LINE_COUNT_H

#include <stdbool.h>
#include <stdint.h>

/* Of any number of files. Starts zeroed. */
struct line_total {
    int64_t lines;
    int64_t estimates; /* files that are still being counted */
};

/* Starts zeroed but for its total, and must not move while it is counting. */
struct line_count {
    struct line_total *total;
    int64_t lines;
    struct line_count_job *job; /* NULL once the count is exact */
};

/* Gives it an exact value, which ends any counting. */
void line_count_set(struct line_count *count, int64_t lines);

/* Adds to it, and to what the counting will come to. */
void line_count_add(struct line_count *count, int64_t lines);

void line_count_move(struct line_count *count, struct line_total *total);

/* Counts from `offset` on. `fd` is used only during the call; the thread opens the file anew. */
void line_count_start(struct line_count *count, int fd, int64_t offset, int directory,
                      const char *name);

/* Blocks until every count is exact, and ends the thread. */
void line_count_finish_all(void);

#endif

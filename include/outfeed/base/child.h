/* Runs another program to its end, and collects what it prints. It blocks, and any thread may call
 * it. */
#ifndef OUTFEED_BASE_CHILD_H
#define OUTFEED_BASE_CHILD_H

#include "outfeed/base/text.h"

enum {
    CHILD_INPUT_LIMIT = 4096, /* what any pipe takes before it is read */
    CHILD_NO_STATUS = -1,
};

struct child_order {
    const char *const *arguments; /* the program's path first, and NULL last */
    const char *variable;         /* NAME=VALUE for its environment, or NULL */
    struct span input;
    size_t output_limit;
    int64_t time_limit;
};

/* Starts zeroed. Other files only read these fields. */
struct child {
    int status; /* its exit code, or CHILD_NO_STATUS if it did not run to an end of its own */
    bool has_overflowed;
    struct text output;
    struct text errors; /* its stderr, or why it has no status */
};

/* A program that passes either limit is killed. */
void child_run(struct child *child, const struct child_order *order);
void child_free(struct child *child);

#endif

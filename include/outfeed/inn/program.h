/* Runs one of the installed INN's programs. It blocks, and any thread may call it. */
#ifndef OUTFEED_INN_PROGRAM_H
#define OUTFEED_INN_PROGRAM_H

#include "outfeed/base/child.h"

/* Where they are, and the inn.conf that they are to read. */
struct programs {
    const char *directory, *conf;
};

struct program_call {
    const char *name;
    const char *options[4]; /* up to the first NULL */
    struct span input;
    size_t output_limit;
};

/* The child gets no status if the program is not installed or cannot start, as in the middle of an
 * upgrade. */
void program_run(struct programs programs, const struct program_call *call, struct child *child);

/* Adds the program's path, and what it has written to stderr, as one short line. */
void program_explain(struct programs programs, const char *name, const struct child *child,
                     struct text *out);

#endif

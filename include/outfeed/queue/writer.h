/* Which worker wrote a journal or a piece of a line. As text, the names of one instance's workers
 * sort in the order of their input. */
#ifndef OUTFEED_QUEUE_WRITER_H
#define OUTFEED_QUEUE_WRITER_H

#include "outfeed/base/text.h"

enum {
    WRITER_NAME_SIZE = 48
};

struct writer {
    int64_t started; /* the date at which its parent did */
    int64_t parent;
    unsigned restarts; /* the workers that this parent had before it */
    uint32_t instance; /* from writer_instance() */
};

uint32_t writer_instance(const char *name);

void writer_format(const struct writer *writer, char name[WRITER_NAME_SIZE]);

/* Reads the start of the text. False for the names of format 1, which tell none of this. */
bool writer_parse(struct span text, struct writer *writer);

#endif

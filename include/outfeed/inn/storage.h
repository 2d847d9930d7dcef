/* INN's storage library. It blocks, and only one thread at a time may use it. */
#ifndef OUTFEED_INN_STORAGE_H
#define OUTFEED_INN_STORAGE_H

#include "outfeed/inn/token.h"

enum {
    ARTICLE_LIMIT = 128 * 1024 * 1024
};

/* Reads storage.conf and the state of the spool, afresh if it is open already. */
bool storage_open(void);
void storage_close(void);

enum storage_answer {
    STORAGE_FOUND,
    STORAGE_ABSENT,
    STORAGE_SHUT, /* that method is not set up */
    STORAGE_FAILED,
};

struct stored {
    struct span bytes; /* whatever is at that place, which need not be the article */
    void *handle;      /* for storage_release() */
    const char *cause; /* if it is not found; valid until the next call */
};

enum storage_answer storage_read(const struct storage_token *token, struct stored *stored);
void storage_release(void *handle);

/* Whether tradspool's map, as it was last read, has the token's group. */
bool storage_is_mapped(const struct storage_token *token);

#endif

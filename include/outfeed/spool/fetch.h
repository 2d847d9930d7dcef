/* One attempt to get an article, which each kind of storage carries out in its own way. */
#ifndef OUTFEED_SPOOL_FETCH_H
#define OUTFEED_SPOOL_FETCH_H

#include "outfeed/base/text.h"

#include <stdatomic.h>

enum {
    AT_ONCE_LIMIT = 2 * 1024 * 1024 /* the most that the loop reads itself */
};

enum spool_result {
    SPOOL_FOUND,
    SPOOL_GONE,      /* cancelled, expired, overwritten or damaged for good */
    SPOOL_NOT_NOW,   /* it may well be there */
    SPOOL_TOO_LARGE, /* past ARTICLE_LIMIT */
    SPOOL_POISONED,  /* reading it keeps killing the process */
};

/* Starts zeroed but for `token`, `id` and `arrived`. */
struct fetch {
    const char *token;
    struct span id;  /* may be empty */
    int64_t arrived; /* a time at which it is known to have been stored */

    struct span bytes;    /* once it is found; from malloc() */
    struct text cause;    /* if it is not */
    _Atomic(char *) file; /* the first that it has turned to; another thread may look */
};

void fetch_free(struct fetch *fetch);
void fetch_note_file(struct fetch *fetch, const char *path);

/* Frees the bytes and sets the cause. Returns `result`. */
enum spool_result fetch_fail(struct fetch *fetch, enum spool_result result, const char *format, ...)
    PRINTF_LIKE(3);

/* The same for a file that cannot be opened or read, with -errno. */
enum spool_result fetch_fail_on(struct fetch *fetch, const char *path, int error);

#endif

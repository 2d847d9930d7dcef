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
    SPOOL_GONE,    /* cancelled, expired, overwritten or damaged for good */
    SPOOL_NOT_NOW, /* it may well be there */
    SPOOL_UNSURE,  /* it is not there; the next few seconds will show whether it is alone in that */
    SPOOL_HELD,    /* it is not there, and nor are others that innd has just stored beside it */
    SPOOL_TOO_LARGE, /* past ARTICLE_LIMIT */
    SPOOL_OVERSIZE,  /* past the peer's max-article-size */
    SPOOL_FOREIGN,   /* it is there, but is not ours to post */
    SPOOL_POISONED,  /* reading it keeps killing the process */
};

/* What a reader has seen where it has found no article. */
enum finding {
    FINDING_NOTHING,
    FINDING_REMOVAL, /* the marks of a cancel, an expiry or a wrap */
    FINDING_FOREIGN, /* a method or format that it does not know */
    FINDING_ERROR,   /* a call has failed, as it would for INN */
};

/* Starts zeroed but for the first four fields. */
struct fetch {
    const char *token;
    struct span id;  /* may be empty */
    int64_t arrived; /* a time at which it is known to have been stored, or 0 */
    bool was_held;   /* an earlier attempt gave SPOOL_HELD */

    struct span bytes;    /* once it is found; from malloc() */
    struct text cause;    /* if it is not */
    enum finding finding; /* likewise */
    _Atomic(char *) file; /* the first that it has turned to; another thread may look */
};

void fetch_free(struct fetch *fetch);
void fetch_note_file(struct fetch *fetch, const char *path);

/* Frees the bytes, and sets the cause and FINDING_NOTHING. Returns `result`. */
enum spool_result fetch_fail(struct fetch *fetch, enum spool_result result, const char *format, ...)
    PRINTF_LIKE(3);

/* The same for a file that cannot be opened or read, with -errno. */
enum spool_result fetch_fail_on(struct fetch *fetch, const char *path, int error);

/* The same for a file that is surely there, such as a buffer: it gives SPOOL_NOT_NOW. */
enum spool_result fetch_fail_to_read(struct fetch *fetch, const char *path, int error);

/* Sets the finding of a fetch that has just failed with `result`, and returns that. */
enum spool_result fetch_with(enum finding finding, struct fetch *fetch, enum spool_result result);

#endif

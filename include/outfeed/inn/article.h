/* An article's bytes in wire format, and the cache that holds those that may be wanted again. All
 * but article_header() and article_head_size() is for the loop's thread alone. */
#ifndef OUTFEED_INN_ARTICLE_H
#define OUTFEED_INN_ARTICLE_H

#include "outfeed/base/text.h"

#include <sys/queue.h>

struct article {
    struct span bytes; /* with the closing dot line */
    void *handle;      /* the storage library's, or NULL where the bytes are our own */

    TAILQ_ENTRY(article) link;
    struct article **holder;
    int64_t in_use_until;
};

/* The value of the first header of that name, without surrounding white space; empty if none. */
struct span article_header(struct span bytes, const char *name);

/* The size of the headers, without the blank line after them. */
size_t article_head_size(struct span bytes);

/* Puts an article in the cache and in `*holder`, which is set to NULL when the article goes. */
void article_keep(struct article *article, struct article **holder);

/* Makes a cached article the last to be freed, and says until when it counts as in use. */
void article_touch(struct article *article, int64_t in_use_until);

/* Frees the oldest cached articles until the rest fit in `budget` bytes. The newest is spared, and
 * those that are in use at `now` are not counted. */
void article_trim_cache(size_t budget, int64_t now);

size_t article_cache_size(void);

/* Frees an article, cached or not. */
void article_free(struct article *article);

#endif

/* The articles that may be wanted again. Each hangs on its entry, and goes no later than that. For
 * the loop's thread alone. */
#ifndef OUTFEED_SPOOL_CACHE_H
#define OUTFEED_SPOOL_CACHE_H

#include "outfeed/base/memory.h"
#include "outfeed/spool/article.h"

/* Frees the entry's article, if it has one. */
void cache_discard(struct entry *entry);

/* NULL unless it is in the cache. */
static inline struct article *cache_article(const struct entry *entry)
{
    bool is_article = entry->attachment != NULL && entry->attachment->discard == cache_discard;
    return is_article ? CONTAINER_OF(entry->attachment, struct article, attachment) : NULL;
}

/* Takes over an article, for an entry that has no attachment. */
void cache_keep(struct entry *entry, struct article *article);

/* Makes an article the last to be freed, and says until when it counts as in use. */
void cache_touch(struct article *article, int64_t in_use_until);

/* Frees the oldest articles until the rest fit in `budget` bytes. The newest is spared, and those
 * that are in use at `now` are not counted. */
void cache_trim(size_t budget, int64_t now);

size_t cache_size(void);

#endif

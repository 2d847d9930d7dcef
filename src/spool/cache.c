#include "outfeed/spool/cache.h"

static struct list articles;
static size_t size;

void cache_keep(struct entry *entry, struct article *article)
{
    article->attachment.discard = cache_discard;
    article->entry = entry;
    entry->attachment = &article->attachment;
    list_append(&articles, &article->link);
    size += article->bytes.length;
}

void cache_discard(struct entry *entry)
{
    struct article *article = cache_article(entry);
    if (article == NULL)
        return;
    entry->attachment = NULL;
    list_remove(&articles, &article->link);
    size -= article->bytes.length;
    article_free(article);
}

void cache_touch(struct article *article, int64_t in_use_until)
{
    article->in_use_until = in_use_until;
    list_remove(&articles, &article->link);
    list_append(&articles, &article->link);
}

void cache_trim(size_t budget, int64_t now)
{
    struct article *article = FIRST_OF(&articles, struct article), *next;
    for (; size > budget && (next = NEXT_OF(article)) != NULL; article = next) {
        if (article->in_use_until > now)
            budget += article->bytes.length;
        else
            cache_discard(article->entry);
    }
}

size_t cache_size(void)
{
    return size;
}

#include "outfeed/inn/article.h"

#include "outfeed/inn/spool.h"

#include <string.h>
#include <strings.h>

static TAILQ_HEAD(, article) cache = TAILQ_HEAD_INITIALIZER(cache);
static size_t cache_size;

static bool ends_head(struct span line)
{
    return line.length <= 1 || (line.length == 2 && line.data[0] == '.');
}

struct span article_header(struct span bytes, const char *name)
{
    size_t length = strlen(name);
    for (struct span line; span_line(&bytes, &line) && !ends_head(line);) {
        if (line.length <= length || line.data[length] != ':' ||
            strncasecmp(line.data, name, length) != 0)
            continue;
        struct span value = span_trim(span_after(line, length + 1));
        bool folded = span_starts(bytes, " ") || span_starts(bytes, "\t");
        return value.length == 0 && folded && span_line(&bytes, &line) ? span_trim(line) : value;
    }
    return span_of("");
}

size_t article_head_size(struct span bytes)
{
    size_t size = 0;
    for (struct span line; span_line(&bytes, &line) && !ends_head(line);)
        size += line.length + 1;
    return size;
}

void article_keep(struct article *article, struct article **holder)
{
    article->holder = holder;
    *holder = article;
    TAILQ_INSERT_TAIL(&cache, article, link);
    cache_size += article->bytes.length;
}

void article_touch(struct article *article, int64_t in_use_until)
{
    article->in_use_until = in_use_until;
    TAILQ_REMOVE(&cache, article, link);
    TAILQ_INSERT_TAIL(&cache, article, link);
}

void article_trim_cache(size_t budget, int64_t now)
{
    struct article *article = TAILQ_FIRST(&cache), *next;
    for (; cache_size > budget && (next = TAILQ_NEXT(article, link)) != NULL; article = next) {
        if (article->in_use_until > now)
            budget += article->bytes.length;
        else
            article_free(article);
    }
}

size_t article_cache_size(void)
{
    return cache_size;
}

void article_free(struct article *article)
{
    if (article->holder != NULL) {
        *article->holder = NULL;
        TAILQ_REMOVE(&cache, article, link);
        cache_size -= article->bytes.length;
    }
    spool_release(article);
}

#include "outfeed/nntp/posting.h"

#include "outfeed/spool/article.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum {
    PATTERN_LIMIT = 400
};

bool posting_drops_header(struct span header)
{
    static const char *const names[] = {
        "Path",    "Xref",           "Injection-Info", "NNTP-Posting-Host", "NNTP-Posting-Date",
        "X-Trace", "X-Complaints-To"};
    struct span name = span_cut(&header, ':');
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (span_is_nocase(name, names[i]))
            return true;
    }
    return false;
}

void posting_add_groups(struct span article, struct text *pattern)
{
    struct span groups = article_whole_header(article, "Newsgroups");
    for (size_t i = 0; i < groups.length && pattern->length < PATTERN_LIMIT; i++) {
        if (isgraph((unsigned char)groups.data[i]) || (unsigned char)groups.data[i] >= 0x80)
            text_add(pattern, &groups.data[i], 1);
    }
    if (pattern->length == 0)
        text_add_string(pattern, "junk");
}

bool posting_lists_moderated(struct span line)
{
    for (int i = 0; i < 3; i++)
        span_word(&line);
    return span_is(span_word(&line), "m");
}

/* The first that a reply has decides. Most are the words of nnrpd, innd and leafnode. */
static const struct {
    const char *words;
    enum posting_failure failure;
} phrases[] = {
    {"441 435", POSTING_IS_DUPLICATE},
    {"later", POSTING_MAY_WAIT},
    {"limit", POSTING_MAY_WAIT},
    {"quota", POSTING_MAY_WAIT},
    {"account", POSTING_MAY_WAIT},
    {"441 437", POSTING_IS_REFUSED},
    {"header", POSTING_IS_REFUSED},
    {"441 duplicate", POSTING_IS_DUPLICATE},
    {"already have", POSTING_IS_DUPLICATE},
    {"already exists", POSTING_IS_DUPLICATE},
    {"newsgroup", POSTING_IS_REFUSED},
    {"no such group", POSTING_IS_REFUSED},
    {"postings to", POSTING_IS_REFUSED},
    {"approve", POSTING_IS_REFUSED},
    {"distribution", POSTING_IS_REFUSED},
    {"control message", POSTING_IS_REFUSED},
    {"included text", POSTING_IS_REFUSED},
    {"formatting", POSTING_IS_REFUSED},
    {"too long", POSTING_IS_REFUSED},
    {"too large", POSTING_IS_REFUSED},
    {"too big", POSTING_IS_REFUSED},
    {"in the past", POSTING_IS_REFUSED},
    {"is empty", POSTING_IS_REFUSED},
};

enum posting_failure posting_judge(const struct reply *reply)
{
    char *line = memory_substring(reply->line.data, reply->line.length);
    size_t i = 0;
    while (i < COUNT_OF(phrases) && strcasestr(line, phrases[i].words) == NULL)
        i++;
    free(line);
    return i < COUNT_OF(phrases) ? phrases[i].failure : POSTING_MAY_WAIT;
}

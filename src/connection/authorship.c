#include "outfeed/connection/authorship.h"

#include "outfeed/inn/inn.h"
#include "outfeed/spool/article.h"

#include <ctype.h>
#include <string.h>

static bool is_named(struct span name, const char *ours)
{
    return ours != NULL && span_is_nocase(name, ours);
}

static bool is_our_path_name(struct span name)
{
    return is_named(name, inn()->pathhost) || is_named(name, inn()->pathalias) ||
           is_named(name, inn()->pathcluster);
}

/* Takes a word off a header that may be folded. */
static struct span take_word(struct span *rest, char separator)
{
    struct span word = span_cut(rest, separator);
    while (word.length > 0 && isspace((unsigned char)word.data[0]))
        word = span_after(word, 1);
    return span_word(&word);
}

static bool path_ends_here(struct span path)
{
    for (bool has_us = false; path.length > 0;) {
        struct span hop = take_word(&path, '!');
        if (span_is_nocase(span_head(hop, strlen(".POSTED.")), ".POSTED.") ||
            span_is_nocase(hop, ".POSTED"))
            return has_us;
        if (hop.length > 0 && !is_our_path_name(hop))
            return false;
        has_us |= hop.length > 0;
    }
    return false;
}

enum authorship authorship_of(struct span article)
{
    if (!inn()->present)
        return AUTHORED_UNKNOWN;
    struct span info = article_whole_header(article, "Injection-Info"),
                injector = take_word(&info, ';');
    bool is_ours = path_ends_here(article_whole_header(article, "Path")) && injector.length > 0 &&
                   (is_our_path_name(injector) || is_named(injector, inn()->domain) ||
                    inn_is_host_name(injector));
    return is_ours ? AUTHORED_HERE : AUTHORED_ELSEWHERE;
}

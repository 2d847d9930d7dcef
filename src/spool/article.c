#include "outfeed/spool/article.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

struct article *article_new(struct span bytes)
{
    struct article *article = memory_resize(NULL, sizeof *article);
    *article = (struct article){.bytes = bytes};
    return article;
}

void article_free(struct article *article)
{
    if (article != NULL)
        free((void *)article->bytes.data);
    free(article);
}

/* Takes a line of the head off `rest`, without its CRLF. False at the end of the head. */
static bool next_line(struct span *rest, struct span *line)
{
    const char *start = rest->data;
    struct span part;
    do {
        if (!span_line(rest, &part))
            return false;
    } while (part.length == 0 || part.data[part.length - 1] != '\r');
    *line = (struct span){start, (size_t)(rest->data - start) - 2};
    return line->length > 1 || (line->length == 1 && start[0] != '.');
}

struct span article_header(struct span bytes, const char *name)
{
    size_t length = strlen(name);
    for (struct span line; next_line(&bytes, &line);) {
        if (line.length <= length || line.data[length] != ':' ||
            strncasecmp(line.data, name, length) != 0)
            continue;
        struct span value = span_trim(span_after(line, length + 1));
        while (value.length == 0 && (span_starts(bytes, " ") || span_starts(bytes, "\t")) &&
               next_line(&bytes, &line))
            value = span_trim(line);
        if (value.length > 0)
            return value;
    }
    return span_of("");
}

struct span article_whole_header(struct span bytes, const char *name)
{
    struct span value = article_header(bytes, name);
    if (value.length == 0)
        return value;
    struct span rest = span_after(bytes, (size_t)(value.data - bytes.data)), whole;
    return article_next_header(&rest, &whole) ? span_trim(span_head(whole, whole.length - 2))
                                              : value;
}

bool article_next_header(struct span *rest, struct span *header)
{
    struct span ahead = *rest, line;
    if (!next_line(&ahead, &line))
        return false;
    while ((span_starts(ahead, " ") || span_starts(ahead, "\t")) && next_line(&ahead, &line))
        continue;
    *header = span_head(*rest, rest->length - ahead.length);
    *rest = ahead;
    return true;
}

size_t article_head_size(struct span bytes)
{
    size_t size = 0;
    for (struct span line; next_line(&bytes, &line);)
        size += line.length + 2;
    return size;
}

bool article_has_id(struct span bytes, struct span id)
{
    struct span found = article_header(bytes, "Message-ID");
    return id.length == 0
               ? found.length > 0
               : found.length == id.length && memcmp(found.data, id.data, id.length) == 0;
}

/* In native format, a bare LF among the headers ends them early. */
bool article_may_have_id(struct span bytes, struct span id)
{
    return article_has_id(bytes, id) ||
           (id.length > 0 && !article_has_id(bytes, span_of("")) &&
            memmem(bytes.data, bytes.length, id.data, id.length) != NULL);
}

bool article_is_closed(struct span bytes)
{
    return bytes.length >= 5 && memcmp(bytes.data + bytes.length - 5, "\r\n.\r\n", 5) == 0;
}

#include "outfeed/spool/article.h"

#include <string.h>
#include <strings.h>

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

bool article_is_closed(struct span bytes)
{
    return bytes.length >= 5 && memcmp(bytes.data + bytes.length - 5, "\r\n.\r\n", 5) == 0;
}

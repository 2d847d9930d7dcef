#include "fuzz.h"

#include "outfeed/input/newslog.h"

void fuzz(struct span input)
{
    struct line line, parsed;
    if (newslog_parse(input, &line) != NEWSLOG_ACCEPTED)
        return;
    struct text text = {0};
    line_format(&line, &text);
    REQUIRE(line_parse_batch(text_span(&text), &parsed) && parsed.id.length == line.id.length);
    while (newslog_site(&line.peers).length > 0)
        continue;
    text_free(&text);
}

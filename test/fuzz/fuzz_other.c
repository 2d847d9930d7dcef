/* The other parsers: HTTP requests, and article files and their headers. */
#include "fuzz.h"

#include "outfeed/report/metrics.h"
#include "outfeed/spool/article.h"
#include "outfeed/spool/article_file.h"

#include <string.h>

void fuzz(struct span input)
{
    struct text reply = {0};
    REQUIRE((metrics_parse_http(input, &reply) == METRICS_REFUSED) == (reply.length > 0));
    text_free(&reply);

    struct span wire;
    fuzz_put_file("article", input);
    if (article_file_read("article", 0, &wire) != 0)
        return;
    /* The peer must find the end at the end, and nowhere else. */
    article_file_to_wire(&wire);
    REQUIRE(article_is_closed(wire) && !span_starts(wire, ".\r\n"));
    REQUIRE(memmem(wire.data, wire.length, "\n.\r\n", 4) == wire.data + wire.length - 4);
    REQUIRE(article_head_size(wire) + article_header(wire, "Message-ID").length < 2 * wire.length);
    free((void *)wire.data);
}

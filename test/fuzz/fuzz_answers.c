/* Times and proxies as they are typed, a proxy's replies, and the files of the record. */
#include "fuzz.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/memory.h"
#include "outfeed/config/moment.h"
#include "outfeed/net/socks.h"
#include "outfeed/record/block.h"
#include "outfeed/record/year.h"

#include <string.h>

#define NOW (INT64_C(1797681600) * SECOND)

static void fuzz_typed(const char *text)
{
    int64_t start, end;
    struct proxy proxy;
    if (moment_parse(text, false, NOW, &start) == NULL &&
        moment_parse(text, true, NOW, &end) == NULL)
        REQUIRE(start <= end);
    if (proxy_parse(text, &proxy))
        REQUIRE(proxy.host[0] != '\0' && proxy.port > 0 && proxy.port < 65536);
}

static void fuzz_socks(struct span input)
{
    struct socks socks;
    struct text out = {0}, error = {0};
    socks_start(&socks, "socks5://me:secret@proxy.test:1080", "peer.test", 119, &out);
    while (socks.step < SOCKS_DONE && input.length > 0) {
        struct span part = span_head(input, smaller(socks_wanted(&socks), input.length));
        REQUIRE(part.length > 0);
        socks_take(&socks, part, &out, &error);
        input = span_after(input, part.length);
    }
    REQUIRE((socks.step == SOCKS_FAILED) == (error.length > 0));
    fuzz_require_text(text_span(&error));
    text_free(&out);
    text_free(&error);
}

static void check_outcome(void *owner, const struct recorded *recorded)
{
    (void)owner;
    REQUIRE((int)recorded->outcome < OUTCOMES && strlen(recorded->peer) < 65536);
}

static void fuzz_record(struct span input)
{
    struct day day = {0};
    struct text lines = {0};
    block_search(input, span_of("<a@b>"), check_outcome, NULL);
    day_parse(&day, input);
    day_format(&day, NOW, &lines);
    day_parse(&day, text_span(&lines));
    day_free(&day);
    text_free(&lines);
}

static void fuzz_year(struct span input)
{
    struct year year = {0}, again = {0};
    struct text bytes = {0};
    text_add_string(&bytes, "outfeed year 1\n");
    text_add(&bytes, input.data, input.length);
    year_parse(&year, text_span(&bytes));
    year_add_lines(&year, input, INT32_MAX);
    text_clear(&bytes);
    year_format(&year, &bytes);
    year_parse(&again, text_span(&bytes));
    REQUIRE(again.days.count <= YEAR_DAYS && again.next_slot == year.next_slot);
    year_free(&again);
    year_free(&year);
    text_free(&bytes);
}

void fuzz(struct span input)
{
    char *text = memory_substring(input.data, input.length);
    fuzz_typed(text);
    free(text);
    fuzz_socks(input);
    fuzz_record(input);
    fuzz_year(input);
}

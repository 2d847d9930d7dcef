#include "outfeed/config/duration.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/text.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define EXPECTED "expected a number and a unit, such as 90m, 12h or 3d"
#define LONGEST 1e17

/* 0 for a word that is no unit. */
static int64_t length_of(struct span unit)
{
    static const struct {
        const char *names;
        int64_t length;
    } units[] = {{"ms", MILLISECOND},
                 {"s sec secs second seconds", SECOND},
                 {"m min mins minute minutes", MINUTE},
                 {"h hr hrs hour hours", HOUR},
                 {"d day days", DAY},
                 {"w week weeks", 7 * DAY},
                 {"y year years", 365 * DAY}};
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (span_place_among(unit, units[i].names) >= 0)
            return units[i].length;
    }
    return 0;
}

static const char *parse(const char *text, int64_t default_unit, int64_t *duration)
{
    struct span rest = span_trim(span_of(text));
    size_t digits = strspn(rest.data, "0123456789.");
    char *end;
    double number = strtod(rest.data, &end);
    if (digits == 0 || end != rest.data + digits)
        return EXPECTED;

    rest = span_after(rest, digits);
    struct span unit = span_word(&rest), more = span_word(&rest);
    if ((more.length > 0 && !span_is_nocase(more, "ago")) || span_word(&rest).length > 0)
        return EXPECTED;
    if (span_is(unit, "M"))
        return "M is ambiguous: write m for minutes, or d for days";
    if (unit.length == 0 && default_unit == 0)
        return "a number alone is ambiguous: give a unit, as in 3d";

    double length = (double)(unit.length > 0 ? length_of(unit) : default_unit);
    if (length == 0 || number * length >= LONGEST)
        return EXPECTED;
    *duration = (int64_t)(number * length);
    return NULL;
}

const char *duration_parse_with_unit(const char *text, int64_t *duration)
{
    return parse(text, 0, duration);
}

const char *duration_parse(const char *text, int64_t *duration)
{
    return parse(text, SECOND, duration);
}

/* What the operator's commands stand on: times, the record, and the order of a refeed. */
#include "support.h"

#include "outfeed/base/clock.h"
#include "outfeed/config/moment.h"
#include "outfeed/offline/sorter.h"
#include "outfeed/record/block.h"

#include <stdlib.h>
#include <time.h>

#define NOON (INT64_C(1797681600) * SECOND) /* 2026-12-19 12:00 UTC */

TEST(times_as_people_type_them)
{
    setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1);
    tzset();
    const struct {
        const char *typed;
        int64_t before_noon;
    } cases[] = {
        {"3d", 3 * DAY},
        {"90 minutes ago", 90 * MINUTE},
        {"1.5h", 90 * MINUTE},
        {"2026-12-19", 13 * HOUR},
        {"2026/12/19 11:30", 90 * MINUTE},
        {"2026-12-19T11:00:00Z", HOUR},
        {"2026-12-19T05:00:00-05:00", 2 * HOUR},
        {"19 Dec 2026 12:00", HOUR},
        {"December 19, 2026", 13 * HOUR},
        {"Sat, 19 Dec 2026 10:00:00 +0000", 2 * HOUR},
        {"19.12.2026", 13 * HOUR},
        {"2026-07-01", 171 * DAY + 14 * HOUR},
        {"20261219", 13 * HOUR},
        {"Friday 14:00", 23 * HOUR}, /* NOON is 13:00 on a Saturday there */
        {"sunday", 6 * DAY + 13 * HOUR},
        {"Saturday", 13 * HOUR},
        {"Sat 12:00", HOUR},
        {"Saturday 14:00", 7 * DAY - HOUR},
        {"last Saturday", 7 * DAY + 13 * HOUR},
        {"yesterday 14:00", 23 * HOUR},
        {"Dec 18 20:09:13.915", 16 * HOUR + 50 * MINUTE + 47 * SECOND},
        {"Dec  9 13:00:00.000", 10 * DAY},
        {"Sat Dec 19 11:00:00 UTC 2026", HOUR},
        {"Sat Dec 19 11:00:00 CET 2026", 2 * HOUR},
        {"Sat Dec 19 05:00:00 EST 2026", 2 * HOUR},
        {"Sat Dec 19 11:00:00 +03 2026", 4 * HOUR},
        {"Sat Dec 19 08:00:00 -03 2026", HOUR},
        {"Sat 19 Dec 2026 12:00:00 PM CET", HOUR},
        {"Sat Dec 19 10:00:00 AM UTC 2026", 2 * HOUR},
        {"Sat, 19 Dec 2026 11:00:00 +0100 (CET)", 2 * HOUR},
        {"Sun Oct 25 02:30:00 CEST 2026", 55 * DAY + 11 * HOUR + 30 * MINUTE},
        {"Sun Oct 25 02:30:00 CET 2026", 55 * DAY + 10 * HOUR + 30 * MINUTE},
        {"2026-12-19 11:00:00.123456789+00:00", HOUR},
        {"1797678000", HOUR},
        {"1797678000.25", HOUR},
        {"@1797678000", HOUR},
    };
    int64_t moment;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_null(moment_parse(cases[i].typed, false, NOON, &moment));
        assert_int_equal(NOON - moment, cases[i].before_noon);
    }
    assert_null(moment_parse("2026-12-19", true, NOON, &moment));
    assert_int_equal(moment - NOON, 11 * HOUR);
}

TEST(times_that_are_refused)
{
    setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1);
    tzset();
    int64_t moment;
    const char *refused[] = {"",
                             "3",
                             "3M",
                             "03/04/2026",
                             "1.2.2026",
                             "10-11-12",
                             "2026-13-01",
                             "2026-02-29",
                             "2026-12-19 25:00",
                             "next week",
                             "2026-12-20",
                             "14:00",
                             "Dec 19 14:00",
                             "1797681601",
                             "@1897681600",
                             "Fri 19 Dec 2026",
                             "last",
                             "today yesterday",
                             "Dec 19 10:00 IST",
                             "2026-10-25 02:30",
                             "1797678000000"};
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_non_null(moment_parse(refused[i], false, NOON, &moment));
}

static void list_outcome(void *out, const struct recorded *recorded)
{
    text_format(out, "%s %s '%s' ", recorded->peer, count_names[recorded->outcome],
                recorded->words);
}

static void add_block(struct text *out, const char *peer, enum count outcome, const char *words)
{
    struct block block = {0};
    struct label label = {0};
    struct recorded recorded = {
        .peer = peer, .outcome = outcome, .words = words, .time = NOON, .delay = SECOND};
    assert_true(block_add(&block, &label, span_of("<other@b>"), &recorded));
    assert_true(block_add(&block, &label, span_of("<a@b>"), &recorded));
    block_seal(&block, out);
    block_free(&block);
}

TEST(a_torn_block_hides_no_other)
{
    struct text first = {0};
    add_block(&first, "torn", COUNT_ACCEPTED, "");
    for (size_t kept = 0; kept <= first.length; kept++) {
        struct text file = {0}, found = {0};
        text_add(&file, first.data, kept);
        add_block(&file, "whole", COUNT_REJECTED, "437 Too old");
        assert_int_equal(block_search(text_span(&file), span_of("<a@b>"), list_outcome, &found),
                         NOON);
        assert_span(text_span(&found), kept == first.length
                                           ? "torn accepted '' whole rejected '437 Too old' "
                                           : "whole rejected '437 Too old' ");
        text_free(&file);
        text_free(&found);
    }
    text_free(&first);
}

TEST(more_than_fits_in_memory_is_sorted_and_ties_keep_their_order)
{
    enum {
        COUNT = 700000
    };
    uint64_t seed = 1;
    struct sorter *sorter = sorter_new(".");
    for (int i = 0; i < COUNT; i++)
        assert_int_equal(
            sorter_add(sorter, &(struct history_line){.arrived = next_random(&seed, 1000)}), 0);

    struct arrival last = {.line.arrived = -1}, next;
    int count = 0;
    for (; sorter_next(sorter, &next) == 1; last = next, count++)
        assert_true(next.line.arrived > last.line.arrived ||
                    (next.line.arrived == last.line.arrived && next.serial > last.serial));
    assert_int_equal(count, COUNT);
    sorter_free(sorter);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(times_as_people_type_them),
        cmocka_unit_test(times_that_are_refused),
        cmocka_unit_test(a_torn_block_hides_no_other),
        IN_SCRATCH(more_than_fits_in_memory_is_sorted_and_ties_keep_their_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

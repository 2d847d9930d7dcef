/* The small rules by which a peer is judged and paced. Each takes the time as an argument. */
#include "support.h"

#include "outfeed/base/clock.h"
#include "outfeed/connection/breaks.h"
#include "outfeed/connection/evidence.h"
#include "outfeed/connection/posted.h"
#include "outfeed/connection/rate_limit.h"
#include "outfeed/connection/remote.h"
#include "outfeed/daemon/status_timing.h"
#include "outfeed/peer/refeed_guard.h"
#include "outfeed/peer/rejected_groups.h"
#include "outfeed/peer/throttle.h"

#include <fcntl.h>

static struct entry *entry_for(const char *id)
{
    return entry_new(&(struct line){.token = span_of("a/1"), .id = span_of(id)}, HOME_NONE, 0);
}

/* Returns at which of its failures, a minute apart, the entry is given up; or 0. Before each,
 * `others` further articles fail, and then one gets through if `has_successes`. */
static int condemned_at(int others, bool has_successes)
{
    struct evidence evidence = {0};
    struct entry *entry = entry_for("<a@t>");
    int tries = 1;
    for (int64_t now = HOUR, before = 0; tries < 20; tries++, before = now, now += MINUTE) {
        for (int i = 0; i < others; i++) {
            struct entry *other = entry_for("<b@t>");
            evidence_note_failure(&evidence, other, 0, now - 2 * SECOND);
            entry_release(other);
        }
        if (has_successes)
            evidence_note_success(&evidence, now - SECOND);
        if (evidence_note_failure(&evidence, entry, before, now))
            break;
        if (has_successes)
            evidence_note_success(&evidence, now + SECOND);
    }
    entry_release(entry);
    return tries % 20;
}

TEST(an_article_is_given_up_only_while_others_get_through)
{
    assert_int_equal(condemned_at(0, false), 0);
    assert_int_equal(condemned_at(0, true), 3);
    assert_int_equal(condemned_at(3, true), 3);
    assert_int_equal(condemned_at(4, true), 8);
}

/* The strikes of an entry that has had so many, and fails again at HOUR. */
static int strikes_after(struct evidence evidence, int strikes, int64_t failed_before)
{
    struct entry *entry = entry_for("<a@t>");
    entry->strikes = strikes;
    evidence_note_failure(&evidence, entry, failed_before, HOUR);
    strikes = entry->strikes;
    entry_release(entry);
    return strikes;
}

TEST(a_failure_is_a_strike_only_if_others_have_got_through_since_the_last)
{
    struct evidence passed = {.last_success = 2 * MINUTE};
    assert_int_equal(strikes_after(passed, 1, 2 * MINUTE), 2);
    assert_int_equal(strikes_after(passed, 1, 3 * MINUTE), 1);
    assert_int_equal(strikes_after(passed, 2, 3 * MINUTE), 3);
    assert_int_equal(strikes_after(passed, 1, 0), 1);
    assert_int_equal(strikes_after((struct evidence){0}, 2, MINUTE), 2);
    assert_int_equal(strikes_after(passed, UINT8_MAX, MINUTE), UINT8_MAX);

    struct entry *other = entry_for("<b@t>");
    evidence_note_failure(&passed, other, 0, 2 * MINUTE);
    evidence_note_failure(&passed, other, 0, 3 * MINUTE);
    assert_int_equal(strikes_after(passed, 1, 2 * MINUTE), 1);
    assert_int_equal(strikes_after(passed, 1, MINUTE), 2);
    entry_release(other);
}

TEST(an_outage_that_follows_acquits_an_article)
{
    struct evidence evidence = {0};
    struct entry *entry = entry_for("<a@t>");
    for (int failures = 0; failures < 4; failures++) {
        assert_false(evidence_acquits(&evidence, entry, HOUR));
        evidence_note_failure(&evidence, entry, 0, HOUR);
    }
    assert_true(evidence_acquits(&evidence, entry, HOUR));
    assert_false(evidence_acquits(&evidence, entry, HOUR + 1));
    entry->strikes = 8;
    assert_false(evidence_acquits(&evidence, entry, HOUR));
    entry_release(entry);
}

TEST(one_article_is_blamed_for_breaks_but_not_a_second)
{
    struct breaks breaks = {0};
    struct entry *first = entry_for("<a@t>"), *second = entry_for("<b@t>");
    bool is_explained = false;
    for (int count = 0; count < 2; count++) {
        assert_false(breaks_must_go_alone(first));
        assert_int_equal(breaks_note(&breaks, first, false, &is_explained), SETBACK_UNANSWERED);
        breaks_note(&breaks, second, false, &is_explained);
    }
    assert_true(breaks_must_go_alone(first));
    assert_int_equal(breaks_note(&breaks, first, false, &is_explained), SETBACK_SUSPECT);
    assert_int_equal(breaks_note(&breaks, first, true, &is_explained), SETBACK_BREAKS);
    assert_true(is_explained);
    assert_int_equal(breaks_note(&breaks, second, true, &is_explained), SETBACK_SUSPECT);
    assert_false(is_explained);
    assert_int_equal(breaks_note(&breaks, first, true, &is_explained), SETBACK_BREAKS);
    entry_release(first);
    entry_release(second);
}

TEST(max_rate_is_kept_to_within_a_burst)
{
    struct rate_limit limit = {0};
    struct rate_booking booking = {0};
    size_t sent = 0;
    int rounds = 0;
    for (int64_t now = HOUR; now < HOUR + 10 * SECOND && rounds < 5000; rounds++) {
        size_t allowed = rate_limit_allowance(&limit, &booking, 100000, now, &now);
        rate_limit_spend(&limit, &booking, allowed);
        sent += allowed;
    }
    assert_in_range(sent, 1000000, 1005010);
    assert_true(rate_limit_allowance(&limit, &booking, 0, 0, NULL) == SIZE_MAX);
}

TEST(max_rate_is_shared_whichever_connection_asks_first)
{
    struct rate_limit limit = {0};
    struct rate_booking bookings[3] = {0};
    size_t sent[3] = {0};
    for (int64_t now = HOUR, retry; now < HOUR + 10 * SECOND; now += 7 * MILLISECOND) {
        for (int i = 0; i < 3; i++) {
            size_t allowed = rate_limit_allowance(&limit, &bookings[i], 100000, now, &retry);
            rate_limit_spend(&limit, &bookings[i], allowed);
            sent[i] += allowed;
        }
    }
    assert_in_range(sent[0] + sent[1] + sent[2], 990000, 1005010);
    for (int i = 0; i < 3; i++)
        assert_in_range(sent[i], 300000, 360000);
}

static size_t fill(struct refeed_guard *guard)
{
    while (guard->in_flight < 10000 && refeed_guard_has_room(guard))
        refeed_guard_note_offer(guard);
    return guard->in_flight;
}

TEST(a_refeed_widens_while_it_is_taken_and_is_held_when_it_is_not)
{
    struct refeed_guard guard = {0};
    assert_int_equal(fill(&guard), 16);
    refeed_guard_note_return(&guard);
    assert_false(refeed_guard_note_outcome(&guard, COUNT_REFUSED));
    assert_int_equal(guard.in_flight, 14);
    assert_int_equal(fill(&guard), 18);
    for (int verdicts = 1; verdicts <= 33; verdicts++) {
        assert_int_equal(refeed_guard_note_outcome(&guard, COUNT_REJECTED), verdicts == 32);
        fill(&guard);
    }
    assert_true(guard.is_held && guard.in_flight == 16);
    refeed_guard_resume(&guard);
    assert_true(!guard.is_held && guard.in_flight == 16);
}

static void defer(struct throttle *throttle, enum setback setback, int count)
{
    for (; count > 0; count--) {
        assert_false(throttle_is_on(throttle));
        throttle_note_setback(throttle, setback, HOUR);
    }
    assert_true(throttle_is_on(throttle));
}

TEST(a_peer_that_defers_everything_is_probed_ever_more_slowly)
{
    struct throttle throttle = {0};
    int probes = 0;
    defer(&throttle, SETBACK_DEFERRED, 64);
    for (int64_t now = HOUR, retry = NEVER; now < HOUR + MINUTE; now += 10 * MILLISECOND)
        probes += throttle_take_probe(&throttle, now, &retry);
    assert_in_range(probes, 20, 26);

    int64_t retry = NEVER;
    assert_false(throttle_allows_untried(&throttle, 0, HOUR + SECOND, &retry));
    assert_true(retry < HOUR + 3 * SECOND && throttle_allows_untried(&throttle, 0, retry, &retry));
    assert_false(throttle_allows_untried(&throttle, 100000, DAY, &retry));
    throttle_note_verdict(&throttle, COUNT_REFUSED);

    defer(&throttle, SETBACK_NOT_STORED, 4);
    throttle_note_verdict(&throttle, COUNT_REFUSED);
    assert_true(throttle_is_on(&throttle));
    throttle_note_verdict(&throttle, COUNT_ACCEPTED);
    assert_false(throttle_is_on(&throttle));
}

TEST(offers_rest_while_no_article_can_be_read)
{
    struct throttle throttle = {0};
    for (int count = 0; count < 256; count++) {
        assert_int_equal(throttle.resting_until, 0);
        throttle_note_unreadable(&throttle, HOUR);
    }
    assert_true(throttle.resting_until > HOUR);
}

TEST(a_run_of_rejections_with_no_reason_calls_for_one_sample)
{
    struct remote remote = {0};
    for (int count = 0; count < 8; count++) {
        assert_false(remote_wants_sample(&remote));
        remote_note_transfer(&remote, true);
    }
    assert_true(remote_wants_sample(&remote));
    remote_begin_sample(&remote);
    assert_false(remote_wants_sample(&remote));
    remote_end_sample(&remote, false, 0);
    assert_true(remote_wants_sample(&remote));
    remote_note_transfer(&remote, false);
    assert_false(remote_wants_sample(&remote));
}

TEST(a_posting_is_remembered_for_its_peer_alone)
{
    struct span id = span_of("<a@t>");
    assert_int_equal(posted_find(AT_FDCWD, "p", id), POSTED_NOT);
    static const enum posted states[] = {POSTED_SENT, POSTED_ACCEPTED, POSTED_NOT};
    for (size_t i = 0; i < COUNT_OF(states); i++) {
        posted_note(AT_FDCWD, "p", id, states[i]);
        assert_int_equal(posted_find(AT_FDCWD, "P", id), states[i]);
        assert_int_equal(posted_find(AT_FDCWD, "q", id), POSTED_NOT);
    }
}

TEST(a_rejected_group_is_reported_once_with_what_was_accepted_in_it)
{
    struct rejected_groups groups = {0};
    struct text lines = {0};
    rejected_groups_note(&groups, span_of("Newsgroups: a.b, c.d\r\n\r\n"), true);
    rejected_groups_note(&groups, span_of("Newsgroups: a.b\r\n\r\n"), true);
    rejected_groups_note(&groups, span_of("Newsgroups: c.d\r\n\r\n"), false);
    rejected_groups_note(&groups, span_of("Newsgroups: e.f\r\n\r\n"), false);
    rejected_groups_report(&groups, "p", 7, &lines);
    rejected_groups_report(&groups, "p", 8, &lines);
    assert_string_equal(lines.data, "group 7 p 2 0 a.b\ngroup 7 p 1 1 c.d\n");
    text_free(&lines);
    rejected_groups_free(&groups);
}

/* Looks at each poll for that many minutes, and counts how often the file is due. */
static int count_writings(struct status_timing *timing, struct settings settings, int64_t rate,
                          bool has_trouble, int minutes)
{
    static int64_t now = DAY, lines;
    int count = 0;
    for (int64_t end = now + minutes * MINUTE; now < end; now += 2 * SECOND) {
        lines += 2 * rate;
        count +=
            status_timing_may_be_due(timing, now) &&
            status_timing_is_due(timing, &settings, (struct status_news){lines, has_trouble}, now);
    }
    return count;
}

TEST(the_status_file_is_spared_only_while_there_is_little_news)
{
    struct status_timing timing = {0};
    struct settings usual = {.stats_period = 10 * MINUTE};
    assert_int_equal(count_writings(&timing, usual, 1, false, 5), 2);
    assert_int_equal(count_writings(&timing, usual, 1, false, 60), 6);
    assert_int_equal(count_writings(&timing, usual, 1, true, 3), 3);
    assert_int_equal(count_writings(&timing, usual, 1, false, 3), 1);
    assert_int_equal(count_writings(&timing, (struct settings){.gen_html = true}, 0, false, 3), 3);
    assert_int_equal(
        count_writings(&timing, (struct settings){.stats_period = 2 * MINUTE}, 0, false, 6), 3);
    assert_int_equal(count_writings(&timing, usual, 100, false, 5), 5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_status_file_is_spared_only_while_there_is_little_news),
        cmocka_unit_test(an_article_is_given_up_only_while_others_get_through),
        cmocka_unit_test(a_failure_is_a_strike_only_if_others_have_got_through_since_the_last),
        cmocka_unit_test(an_outage_that_follows_acquits_an_article),
        cmocka_unit_test(one_article_is_blamed_for_breaks_but_not_a_second),
        cmocka_unit_test(max_rate_is_kept_to_within_a_burst),
        cmocka_unit_test(max_rate_is_shared_whichever_connection_asks_first),
        cmocka_unit_test(a_refeed_widens_while_it_is_taken_and_is_held_when_it_is_not),
        cmocka_unit_test(a_peer_that_defers_everything_is_probed_ever_more_slowly),
        cmocka_unit_test(offers_rest_while_no_article_can_be_read),
        cmocka_unit_test(a_run_of_rejections_with_no_reason_calls_for_one_sample),
        IN_SCRATCH(a_posting_is_remembered_for_its_peer_alone),
        cmocka_unit_test(a_rejected_group_is_reported_once_with_what_was_accepted_in_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

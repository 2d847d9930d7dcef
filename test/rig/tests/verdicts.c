/* What each reply does to an entry. */
#include "rig.h"

#include "outfeed/record/segments.h"

TEST(each_verdict_is_counted_once)
{
    start("");
    on("CHECK 2", "438");
    on("TAKETHIS 3", "439 Spam");
    on("CHECK 4", "431");
    feed(1, 4);
    pass(SECOND);
    assert_like(outcomes(), "accepted 1, refused 1, rejected 1");
    assert_int_equal(count(COUNT_RECEIVED), 4);
    assert_int_equal(count(COUNT_OFFERED), 4);
    assert_int_equal(count(COUNT_DEFERRED), 1);
    assert_int_equal(count(COUNT_ACCEPTED_BYTES), 83);
    assert_int_equal(count(COUNT_REJECTED_BYTES), 83);
    assert_int_equal(count(COUNT_SENT_BYTES), 4 * 13 + 2 * (16 + 83));
    assert_int_equal(count(COUNT_LOST), 0);
    assert_int_equal(peer_connection(peer("a"), 0).counts->of[COUNT_REFUSED], 1);
}

static void add_recorded(void *all, const struct recorded *recorded)
{
    *(const char **)all =
        format("%s%s %s", *(const char **)all, count_names[recorded->outcome], recorded->words);
}

static const char *record_of(const char *id)
{
    const char *all = "";
    master_write_record(worker.master);
    pass(MOMENT);
    segments_search(worker.store->directory, span_of(id), add_recorded, &all);
    return all;
}

TEST(the_record_has_the_peers_words)
{
    start("");
    on("TAKETHIS 1", "439 Spam");
    on("TAKETHIS 2", "439");
    on("CHECK 3", "438 Have it");
    feed(1, 4);
    pass(SECOND);
    assert_like(record_of("<1@t>"), "rejected *Spam");
    assert_like(record_of("<2@t>"), "rejected 439 (no reason given)");
    assert_like(record_of("<3@t>"), "refused *Have it");
    assert_like(record_of("<4@t>"), "accepted ");
}

TEST(a_rejection_stands_after_half_a_second_or_an_acceptance)
{
    start("");
    on("TAKETHIS [12]", "439");
    feed(1, 1);
    pass(MOMENT);
    assert_true(peer_awaits_verdicts(peer("a")));
    assert_int_equal(pending(), 1);
    assert_after(450 * MILLISECOND, 460 * MILLISECOND, count(COUNT_REJECTED) == 1);
    assert_false(peer_awaits_verdicts(peer("a")));
    feed(2, 3);
    pass(MOMENT);
    assert_like(outcomes(), "accepted 1, rejected 2");
}

TEST(a_400_takes_a_rejection_back_and_a_plain_close_does_not)
{
    start("defer-time: 1");
    once("TAKETHIS 1", "439\n400 Throttled\nclose");
    feed(1, 1);
    pass(MOMENT);
    assert_like(outcomes(), "");
    pass(2 * SECOND);
    assert_like(outcomes(), "accepted 1");
    once("TAKETHIS 2", "439\n503 Timeout\nclose");
    feed(2, 2);
    pass(MOMENT);
    assert_like(outcomes(), "accepted 1, rejected 1");
}

TEST(a_rejection_in_doubt_is_offered_again_if_we_close)
{
    start("");
    once("TAKETHIS 1", "439");
    feed(1, 1);
    pass(MOMENT);
    peer_retry_now(peer("a"));
    pass(MOMENT);
    assert_like(outcomes(), "accepted 1");

    once("TAKETHIS 2", "439");
    feed(2, 2);
    pass(MOMENT);
    leap(SECOND);
    peer_retry_now(peer("a"));
    assert_like(outcomes(), "accepted 1, rejected 1");
}

/* Feeds a good article every second, from 1000 on, until one is rejected. */
static void trickle(int seconds)
{
    for (int i = 0; i < seconds && count(COUNT_REJECTED) == 0; i++) {
        int number = 1000 + (int)count(COUNT_RECEIVED);
        feed(number, number);
        pass(SECOND);
    }
}

TEST(an_article_that_the_peer_always_dies_of_is_given_up)
{
    start("defer-time: 2, max-reconnect-time: 0.5");
    on("TAKETHIS 1", "439\n400 Throttled\nclose");
    feed(1, 1);
    pass(MOMENT);
    trickle(30);
    assert_int_equal(count(COUNT_REJECTED), 1);
    assert_like(heard(), "*TAKETHIS 1,*TAKETHIS 1,*TAKETHIS 1*");
}

TEST(a_deferred_article_waits_twice_as_long_each_time)
{
    start("defer-time: 100");
    on("CHECK 1", "431");
    feed(1, 1);
    static const int waits[] = {100, 200, 400, 400};
    for (size_t i = 0; i < COUNT_OF(waits); i++)
        assert_after(waits[i] * SECOND - MOMENT, waits[i] * SECOND + MOMENT,
                     count(COUNT_OFFERED) == 2 + (int)i);
    pass(SECOND);
    assert_like(status(), "idle: they were put off*");
    assert_like(content("a.D*"), "g/1 <1@t> t=1800000005000 r=18000015* d=5 f=*");
    assert_in_range(snapshot().last_deferral, clock_now() - SECOND, clock_now());
}

TEST(drop_deferred_drops_only_what_the_peer_puts_off)
{
    start("drop-deferred: true");
    on("CHECK 1", "431");
    on("TAKETHIS 2", "431");
    feed(1, 2);
    pass(SECOND);
    assert_like(outcomes(), "dropped 1");
    assert_int_equal(count(COUNT_LOST), 0);
    assert_like(files("a.*"), "a.D: 2");
}

TEST(later_is_believed_for_a_day)
{
    start("defer-time: 2");
    on("TAKETHIS 1", "431 Later");
    feed(1, 1);
    pass(MOMENT);
    assert_like(snapshot().last_error, "the peer could not store an article (TAKETHIS got: 431*");
    trickle(20);
    leap(DAY - MINUTE);
    trickle(20);
    assert_int_equal(count(COUNT_REJECTED), 0);
    assert_like(content("a.[DR]*"), "*e=1800000006 *");
    leap(MINUTE);
    trickle(40);
    assert_int_equal(count(COUNT_REJECTED), 1);
    assert_like(logged(), "*could not store <1@t> again, though it stores others*");
}

TEST(a_peer_that_stores_nothing_rejects_nothing)
{
    start("defer-time: 1");
    on("TAKETHIS *", "403 Broken");
    feed(1, 3);
    trickle(60);
    assert_like(outcomes(), "");
}

TEST(a_failure_that_may_be_out_of_step_ends_the_connection)
{
    start("defer-time: 2, max-connections: 1");
    on("TAKETHIS 1", "403 Broken");
    feed(1, 2);
    pass(MOMENT);
    assert_like(outcomes(), "accepted 1");
    assert_like(snapshot().last_error, "*may be out of step*");
    assert_like(heard(), "CHECK 1-2, TAKETHIS 1-2");
    assert_int_equal(server.connections, 0);
    trickle(20);
    assert_int_equal(count(COUNT_REJECTED), 1);
}

TEST(a_confused_peer_gets_no_new_work_and_its_next_complaint_counts_against_no_article)
{
    start("max-connections: 1");
    on("TAKETHIS *", SILENCE);
    feed(1, 2);
    pass(MOMENT);
    say("500");
    feed(3, 3);
    say("500");
    assert_like(heard(), "CHECK 1-2, TAKETHIS 1-2");
    assert_int_equal(server.connections, 0);
    assert_like(snapshot().last_error, "*may be out of step*");
    assert_int_equal(count(COUNT_DEFERRED), 1);
    assert_int_equal(count(COUNT_REQUEUED), 1);
}

TEST(an_article_is_not_given_up_just_as_the_peer_begins_to_fail_for_all)
{
    put("a.B.00000001", "g/1 <1@t> d=1 s=2 e=1 r=1800000009000\n");
    start("defer-time: 8, max-connections: 1");
    trickle(3);
    on("TAKETHIS *", "431");
    assert_within(2 * SECOND, snapshot().last_error != NULL);
    feed(2, 5);
    pass(SECOND);
    assert_int_equal(count(COUNT_REJECTED), 0);
    assert_int_equal(pending(), 5);
}

TEST(one_id_that_the_peer_cannot_parse_is_rejected)
{
    start("");
    on("CHECK [135]", "501 Bad id");
    feed(1, 2);
    pass(MOMENT);
    assert_like(outcomes(), "accepted 1, rejected 1");
    assert_like(logged(), "a: cannot parse the offer of <1@t>*");
    feed(3, 3);
    pass(MOMENT);
    assert_like(outcomes(), "accepted 1, rejected 2");
    assert_null(snapshot().last_error);
}

TEST(a_peer_that_has_parsed_no_offer_rejects_none)
{
    start("");
    on("CHECK *", "501");
    feed(1, 1);
    pass(SECOND);
    assert_like(files("a.*"), "a.D: 1");
    feed(2, 2);
    pass(SECOND);
    assert_like(snapshot().last_error, "the peer cannot parse our offers*");
    assert_like(outcomes(), "");
}

TEST(two_bad_offers_in_a_row_are_not_rejected)
{
    start("");
    on("CHECK [23]", "501");
    feed(1, 4);
    pass(SECOND);
    assert_like(outcomes(), "accepted 2");
    assert_like(files("a.*"), "a.D: 2-3");
}

TEST(a_bad_offer_is_pending_until_the_next_reply)
{
    start("");
    on("CHECK 1", "501");
    on("CHECK 2", SILENCE);
    feed(1, 2);
    pass(MOMENT);
    assert_int_equal(pending(), 2);
    say("close");
    pass(SECOND);
    assert_like(outcomes(), "");
    assert_like(files("a.D*"), "a.D: 1");
}

TEST(an_offer_that_keeps_getting_500_is_given_up_among_good_ones)
{
    start("defer-time: 2");
    on("CHECK 1", "500");
    feed(1, 1);
    pass(SECOND);
    assert_like(outcomes(), "");
    trickle(10);
    assert_int_equal(count(COUNT_REJECTED), 1);
}

TEST(a_peer_that_understands_no_offer_is_left_at_last)
{
    start("max-connections: 1, max-queue-size: 500");
    on("CHECK *", "500");
    feed(1, 9000);
    assert_within(SECOND, server.connections == 0);
    assert_like(snapshot().last_error, "the peer understands none of our offers*");
    assert_in_range(count(COUNT_OFFERED), 8192, 8692);
}

TEST(a_reply_that_ends_the_connection_is_explained)
{
    static const char *const cases[][2] = {{"480", "the peer wants a login*"},
                                           {"299", "the peer is out of step*"},
                                           {"400", "the peer is paused, throttled*"}};
    start("");
    for (int i = 0; i < (int)COUNT_OF(cases); i++) {
        once("TAKETHIS *", cases[i][0]);
        feed(i + 1, i + 1);
        pass(MOMENT);
        assert_like(snapshot().last_error, cases[i][1]);
        assert_like(status(), "down*");
        assert_within(SECOND, pending() == 0);
    }
}

TEST(a_server_for_readers_rejects_nothing_before_it_has_accepted_something)
{
    on("connect *", "200 InterNetNews NNRP server");
    start("streaming: false, max-connections: 1");
    on("ARTICLE [13]", "437 No");
    on("ARTICLE 4", "437 Xref");
    feed(1, 1);
    pass(SECOND);
    assert_like(snapshot().last_error, "*(an article got: 437*");
    feed(2, 4);
    pass(SECOND);
    assert_like(outcomes(), "accepted 1, rejected 1");
    assert_like(files("a.*"), "a.D: 1, 4");
    assert_int_equal(server.dials, 1);
}

TEST(a_server_for_readers_that_minds_xref_is_left)
{
    on("connect *", "200 InterNetNews NNRP server");
    start("streaming: false");
    on("ARTICLE *", "437 Xref");
    feed(1, 2);
    pass(MOMENT);
    assert_int_equal(server.connections, 0);
    assert_int_equal(pending(), 2);
}

TEST(only_the_article_that_breaks_the_connection_waits)
{
    start("max-connections: 1, max-reconnect-time: 0.5");
    feed(9, 9);
    pass(MOMENT);
    on("CHECK 1", "close");
    feed(1, 3);
    pass(3 * SECOND);
    assert_like(stored(), "9, 2-3");
    assert_like(status(), "idle: the connection breaks whenever <1@t> is offered*");
    assert_like(logged(), "*breaks whenever <1@t> is offered*");
    assert_like(content("a.D*"), "g/1 * d=1 b=4 *");
    assert_int_equal(count(COUNT_DEFERRED), 0);
}

TEST(a_suspect_goes_alone)
{
    put("a.B.00000001", "g/1 <1@t>\ng/2 <2@t> b=2\ng/3 <3@t>\ng/4 <4@t>\n");
    launch("max-connections: 1");
    pass(MOMENT);
    assert_like(heard(), "CHECK 1, TAKETHIS 1, CHECK 2, TAKETHIS 2, CHECK 3-4, TAKETHIS 3-4");
}

TEST(a_break_is_held_only_against_what_was_sent_and_not_explained)
{
    start("max-connections: 1, initial-reconnect-time: 20");
    feed(9, 9);
    pass(MOMENT);
    on("CHECK 1", "400 Throttled");
    feed(1, 1);
    pass(SECOND);
    assert_like(content("a.R"), "g/1 <1@t> t=????????????? f=*");
}

TEST(an_answer_between_breaks_clears_the_peer)
{
    put("a.B.00000001", "g/1 <1@t> b=2\ng/2 <2@t> b=2\ng/3 <3@t> b=2\ng/4 <4@t> b=2\n");
    on("CHECK [134]", "close");
    launch("max-connections: 1, initial-reconnect-time: 20");
    pass(SECOND);
    assert_like(content("a.D*"), "g/1 * b=4 *\ng/3 * b=4\ng/4 * b=3\n");
    assert_like(status(), "down*");
}

TEST(rejections_with_no_reason_are_followed_by_one_ihave)
{
    start("max-connections: 1, max-queue-size: 8");
    on("TAKETHIS *", "439");
    on("ARTICLE *", "437 Too old");
    feed(1, 8);
    pass(MOMENT);
    feed(9, 11);
    pass(MOMENT);
    assert_like(heard(),
                "CHECK 1-8, TAKETHIS 1-8, IHAVE 9, ARTICLE 9, CHECK 10-11, TAKETHIS 10-11");
    pass(19 * SECOND);
    feed(12, 12);
    pass(2 * SECOND);
    feed(13, 13);
    pass(MOMENT);
    assert_like(heard(), "CHECK 12, TAKETHIS 12, IHAVE 13, ARTICLE 13");
}

TEST(a_sample_that_teaches_nothing_is_soon_repeated_unless_the_peer_knows_no_ihave)
{
    start("max-connections: 1");
    on("TAKETHIS *", "439");
    on("IHAVE 9", "435");
    on("IHAVE 11", "500");
    installation.articles[10].result = SPOOL_GONE;
    feed(1, 8);
    for (int number = 9; number <= 12; number++) {
        pass(SECOND);
        feed(number, number);
    }
    pass(MOMENT);
    assert_like(heard(),
                "*TAKETHIS 1-8, IHAVE 9, IHAVE 11, CHECK 11, TAKETHIS 11, CHECK 12, TAKETHIS 12");
}

TEST(acceptances_outweigh_rejections_with_no_reason)
{
    start("max-connections: 1");
    on("TAKETHIS *[02468]", "439");
    feed(1, 40);
    pass(MOMENT);
    assert_null(strstr(heard(), "IHAVE"));
}

TEST(a_peer_that_rejects_nearly_all_is_logged)
{
    start("");
    on("TAKETHIS *", "439 Spam");
    feed(1, 15);
    pass(SECOND);
    assert_like(logged(), "");
    feed(16, 16);
    pass(SECOND);
    assert_like(logged(), "a: rejects nearly every article: *Spam*");
}

TEST(what_befalls_an_entry_at_one_peer_is_nothing_to_another)
{
    installation.articles[4].result = SPOOL_HELD;
    start("peer a { max-connections: 1 }, peer b { queue-only: true }");
    on("CHECK 1", "431");
    on("TAKETHIS 2", "431");
    on("TAKETHIS 3", "close");
    for (int number = 1; number <= 4; number++) {
        feed_text(lines(5 - number, 5 - number, " a b"));
        pass(MOMENT);
        peer_retry_now(peer("a"));
        on("TAKETHIS 3", number == 2 ? "239" : "close");
        pass(MOMENT);
        peer_spill(peer("b"));
    }
    assert_int_equal(count_files("b.*"), 1);
    assert_null(strpbrk(content("b.*"), "rdesbh"));
}

TEST(the_counts_of_an_entry_stop_at_their_limits)
{
    put("a.B.00000001", "g/1 <1@t> d=255 s=255 e=1800000000 r=1800000700000\n");
    on("TAKETHIS 1", "431");
    start("");
    leap(695 * SECOND - 1);
    trickle(1);
    pass(SECOND);
    assert_like(content("a.D*"), "* d=255 e=1800000000 s=255 *");
}

TEST(a_bad_offer_among_good_ones_is_rejected_with_the_next_answer)
{
    start("");
    on("CHECK 1", "501");
    on("CHECK 3", SILENCE);
    feed(1, 3);
    pass(MOMENT);
    assert_like(outcomes(), "accepted 1, rejected 1");
}

TEST(a_bad_offer_is_not_rejected_for_an_answer_to_an_article)
{
    start("");
    on("*", SILENCE);
    feed(1, 2);
    say("238 1");
    say("501 2");
    feed(3, 3);
    say("239 1");
    assert_like(outcomes(), "accepted 1");
}

TEST(a_peer_that_only_asks_for_articles_between_breaks_is_down)
{
    put("a.B.00000001", lines(1, 3, " b=2"));
    on("TAKETHIS *", "close");
    launch("max-connections: 1, initial-reconnect-time: 20");
    pass(SECOND);
    assert_like(status(), "down*");
    assert_like(heard(), "CHECK 1, TAKETHIS 1, CHECK 2, TAKETHIS 2");
}

TEST(a_break_is_not_held_against_an_offer_that_was_not_begun)
{
    start("max-connections: 1, initial-reconnect-time: 20");
    feed(9, 9);
    pass(MOMENT);
    read_only(5);
    feed(1, 1);
    feed_text("g/2 - a\n");
    say("close");
    pass(SECOND);
    assert_like(content("a.R"), "g/1 * b=1 *\ng/2 - t=?????????????\n");
}

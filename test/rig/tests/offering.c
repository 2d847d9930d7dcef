/* Which entry goes next, on which connection, and how it is written. */
#include "rig.h"

TEST(the_backlog_gets_one_offer_in_four)
{
    put("a.B.00000001", lines(1, 3, ""));
    launch("max-connections: 1, initial-sleep: 1");
    feed(11, 17);
    on("CHECK *", "438");
    pass(2 * SECOND);
    assert_like(heard(), "CHECK 11-13, CHECK 1, CHECK 14-16, CHECK 2, CHECK 17, CHECK 3");
    assert_int_equal(count(COUNT_UNSPOOLED), 3);
    assert_like(files("a.*"), "");
}

TEST(under_max_rate_the_backlog_gets_one_offer_in_32)
{
    put("a.B.00000001", lines(1, 1, ""));
    launch("max-connections: 1, initial-sleep: 1, max-rate: 1M");
    feed(11, 50);
    on("CHECK *", "438");
    pass(2 * SECOND);
    assert_like(heard(), "CHECK 11-41, CHECK 1, CHECK 42-50");
}

TEST(with_backlog_feed_first_live_entries_wait_for_every_file)
{
    put("a.B.00000001", lines(1, 2, ""));
    put("a.B.00000002", lines(3, 4, ""));
    launch("backlog-feed-first: true, initial-sleep: 1");
    feed(5, 6);
    pass(2 * SECOND);
    assert_like(stored(), "1-6");
}

TEST(what_comes_back_from_a_connection_goes_first)
{
    start("max-connections: 1, max-queue-size: 2");
    once("CHECK 1", "close");
    feed(1, 4);
    pass(MOMENT);
    assert_like(stored(), "1-4");
    assert_int_equal(count(COUNT_REQUEUED), 2);
}

TEST(min_queue_connection_spreads_the_offers)
{
    start("initial-connections: 2");
    on("CHECK *", SILENCE);
    feed(1, 2);
    assert_int_equal(peer_connection(peer("a"), 1).in_flight, 0);
    reload("initial-connections: 2, min-queue-connection: true");
    feed(3, 7);
    assert_int_equal(peer_connection(peer("a"), 0).in_flight, 4);
    assert_int_equal(peer_connection(peer("a"), 1).in_flight, 3);
}

TEST(a_connection_whose_peer_does_not_read_gets_no_more)
{
    start("initial-connections: 2");
    read_only(0);
    feed(1, 1);
    feed(2, 2);
    assert_int_equal(peer_connection(peer("a"), 1).in_flight, 1);
    int writes = server.writes;
    pass(SECOND);
    assert_int_equal(server.writes, writes);
    read_only(SIZE_MAX);
    pass(MOMENT);
    assert_like(outcomes(), "accepted 2");
}

TEST(the_window_grows_while_it_holds_work_back)
{
    start("max-connections: 1");
    assert_int_equal(peer_connection(peer("a"), 0).window, 16);
    on("CHECK *", "438");
    feed(1, 2000);
    pass(MOMENT);
    assert_int_equal(peer_connection(peer("a"), 0).window, 512);
    assert_int_equal(pending(), 0);
}

TEST(the_window_grows_after_an_article_that_cannot_be_sent)
{
    installation.articles[1].result = SPOOL_GONE;
    start("max-connections: 1");
    feed_text("g/1 - a\n");
    pass(MOMENT);
    on("CHECK *", "438");
    feed(2, 2000);
    pass(MOMENT);
    assert_int_equal(peer_connection(peer("a"), 0).window, 512);
}

TEST(a_peer_that_takes_everything_gets_articles_unasked)
{
    start("max-connections: 1, no-check-filter: 2");
    feed(1, 6);
    pass(MOMENT);
    heard();
    assert_like(peer_connection(peer("a"), 0).mode, "no-check");
    put("a.B.00000001",
        "g/11 <11@t> d=1\ng/12 <12@t> s=1\ng/13 <13@t> o=1\ng/14 <14@t> k=1\ng/15 <15@t>\n");
    pass(3 * SECOND);
    assert_like(heard(), "CHECK 11-14, TAKETHIS 15, TAKETHIS 11-14");
    on("TAKETHIS 7", "439");
    feed(7, 7);
    pass(MOMENT);
    feed(8, 8);
    assert_like(heard(), "TAKETHIS 7, CHECK 8");
}

TEST(delay_holds_each_article_for_its_time)
{
    start("delay: 3");
    feed(1, 1);
    pass(SECOND);
    feed(2, 2);
    assert_like(status(), "idle: delay holds them");
    assert_after(2 * SECOND, 2 * SECOND, count(COUNT_OFFERED) == 1);
    assert_after(SECOND, SECOND, count(COUNT_OFFERED) == 2);
}

TEST(a_delayed_article_is_read_anew)
{
    start("peer a { delay: 3 }, peer b {}");
    feed_text(lines(1, 1, " a b"));
    pass(SECOND);
    installation.articles[1].result = SPOOL_GONE;
    pass(3 * SECOND);
    assert_like(outcomes(), "missing 1");
}

TEST(peers_share_one_reading_of_an_article)
{
    start("peer a {}, peer b {}");
    feed_text(lines(1, 3, " a b"));
    pass(MOMENT);
    assert_int_equal(installation.reads, 3);
    assert_int_equal(peer_counts(peer("b"))->of[COUNT_ACCEPTED], 3);
}

TEST(an_entry_that_is_not_due_holds_up_none_behind_it)
{
    put("a.B.00000001", "g/1 <1@t> d=1 r=1800000008000\ng/2 <2@t>\n");
    put("a.B.00000002", "g/3 <3@t>\n");
    launch("");
    pass(MOMENT);
    assert_like(stored(), "2-3");
    assert_after(8 * SECOND - MOMENT, 8 * SECOND, pending() == 0);
}

TEST(a_long_run_of_entries_that_are_not_due_stays_out_of_memory)
{
    put("a.B.00000001", format("%sg/9001 <9001@t>\n", lines(1, 9000, " d=1 r=1800000008000")));
    launch("");
    assert_within(MOMENT, (assert_true(in_memory() <= 4096), count(COUNT_ACCEPTED) == 1));
}

TEST(a_deferral_from_a_clock_that_was_ahead_is_over)
{
    put("a.D.00000001", "g/1 <1@t> d=1 r=1900000000000\ng/2 <2@t> r=1800000009000\n");
    launch("");
    pass(SECOND);
    assert_like(stored(), "1");
}

TEST(a_flush_makes_deferred_entries_due_once)
{
    start("defer-time: 1h");
    on("CHECK *", "431");
    feed(1, 1);
    pass(SECOND);
    feed(2, 2);
    pass(MOMENT);
    heard();
    peer_retry_now(peer("a"));
    pass(5 * SECOND);
    assert_like(heard(), "CHECK [12]*[12]");
    assert_int_equal(count(COUNT_OFFERED), 4);
}

TEST(an_entry_with_no_id_gets_it_from_its_article)
{
    start("");
    installation.articles[2].headers = "Message-ID: none\r\n";
    feed_text("g/1 - a\ng/2 - a\n");
    pass(MOMENT);
    assert_like(heard(), "CHECK 1, TAKETHIS 1");
    assert_like(outcomes(), "accepted 1, missing 1");
}

TEST(an_article_past_max_article_size_is_dropped_on_purpose)
{
    installation.articles[1].padding = 100;
    installation.articles[3].result = SPOOL_TOO_LARGE;
    start("max-article-size: 80");
    feed(1, 2);
    pass(MOMENT);
    assert_like(outcomes(), "accepted 1, dropped 1");
    assert_int_equal(count(COUNT_LOST), 0);
    assert_like(logged(), "a: <1@t> is dropped: it is larger*");
    feed(3, 3);
    pass(MOMENT);
    assert_int_equal(count(COUNT_LOST), 1);
}

TEST(a_run_of_missing_articles_is_logged_and_a_few_cancels_are_not)
{
    start("log-missing: true");
    for (int number = 1; number <= 60; number++)
        installation.articles[number].result =
            number % 5 == 1 || number > 50 ? SPOOL_GONE : SPOOL_FOUND;
    for (int number = 1; number <= 54; number++) {
        feed(number, number);
        pass(MOMENT);
    }
    const char *log = logged();
    assert_like(log, "a article missing: <1@t> g/1\n*");
    assert_null(strstr(log, "a run"));
    feed(55, 55);
    pass(MOMENT);
    assert_like(logged(), "*a run of articles is missing, such as <55@t>*");
    assert_int_equal(count(COUNT_LOST), 15);
}

TEST(an_article_that_cannot_be_read_is_tried_ever_more_slowly)
{
    installation.articles[1].result = SPOOL_HELD;
    start("");
    feed(1, 2);
    pass(2 * MINUTE);
    assert_like(status(), "idle: articles cannot be read now: the spool says so");
    assert_in_range(count(COUNT_OFFERED), 22, 32);
    assert_like(content("a.[DR]*"), "* h=1*");
    installation.articles[1].result = SPOOL_FOUND;
    assert_within(10 * SECOND + MOMENT, pending() == 0);
    assert_like(status(), "idle");
}

TEST(an_article_that_may_be_missing_gets_a_second_look)
{
    installation.articles[1].result = SPOOL_UNSURE;
    start("");
    feed(1, 1);
    assert_after(500 * MILLISECOND, 750 * MILLISECOND, count(COUNT_OFFERED) == 2);
    assert_int_equal(snapshot().last_unreadable, 0);
}

TEST(offers_come_in_spurts_while_no_article_can_be_read)
{
    installation.articles[0].result = SPOOL_NOT_NOW;
    start("max-connections: 1, max-queue-size: 16");
    feed(100, 1100);
    pass(150 * MILLISECOND);
    assert_in_range(count(COUNT_OFFERED), 256, 256 + 16);
    assert_within(100 * MILLISECOND, count(COUNT_OFFERED) > 300);
}

TEST(an_article_that_kills_the_worker_is_set_aside)
{
    installation.articles[1].result = SPOOL_POISONED;
    start("");
    fail_calls("create a.aside", EACCES);
    feed(1, 1);
    pass(2 * SECOND);
    assert_int_equal(pending(), 1);
    mend_disk();
    assert_within(2 * SECOND, pending() == 0);
    assert_like(outcomes(), "dropped 1");
    pass(SECOND);
    assert_like(files("a.*"), "a.aside: 1");
    assert_like(calls(), "*write a.aside\n*sync .\n*");
    assert_true(is_synced("a.aside"));
}

TEST(after_an_ihave_that_could_not_be_followed_articles_are_read_first)
{
    installation.articles[1].result = installation.articles[2].result = SPOOL_GONE;
    start("streaming: false, max-connections: 1");
    feed(1, 3);
    pass(MOMENT);
    assert_like(heard(), "IHAVE 1, IHAVE 3, ARTICLE 3");
    assert_int_equal(server.dials, 2);
    assert_null(snapshot().last_error);
}

TEST(an_article_that_changes_while_it_is_sent_ends_the_connection)
{
    installation.articles[1].padding = installation.articles[2].padding = 3000;
    start("article-memory: 1k, peer a {}, peer b {}");
    read_only(100);
    feed(1, 1);
    pass(MOMENT);
    feed_text(lines(2, 2, " b"));
    pass(MOMENT);
    installation.articles[1].padding = 2000;
    read_only(SIZE_MAX);
    pass(MOMENT);
    assert_int_equal(server.dials, 2);
    assert_like(stored(), "1");
}

TEST(an_article_that_goes_while_it_is_sent_ends_the_connection)
{
    installation.articles[1].padding = installation.articles[2].padding = 3000;
    start("article-memory: 1k, peer a {}, peer b {}");
    read_only(100);
    feed(1, 1);
    pass(MOMENT);
    feed_text(lines(2, 2, " b"));
    pass(MOMENT);
    installation.articles[1].result = SPOOL_GONE;
    read_only(SIZE_MAX);
    pass(MOMENT);
    assert_int_equal(server.dials, 2);
    assert_like(outcomes(), "missing 1");
}

TEST(the_cache_is_held_to_article_memory)
{
    installation.articles[0].padding = 10000;
    start("article-memory: 50k, peer a {}, peer down {}");
    feed_text(lines(100, 140, " a down"));
    assert_within(MOMENT, (assert_true(master_snapshot(worker.master).article_memory < 62000),
                           pending() == 0));
}

TEST(articles_keep_their_order_unless_one_is_slow_to_read)
{
    installation.is_cold = true;
    installation.articles[1].read_time = 200 * MILLISECOND;
    installation.articles[3].read_time = 800 * MILLISECOND;
    start("max-connections: 1");
    feed(1, 2);
    pass(2 * SECOND);
    assert_like(stored(), "1-2");
    feed(3, 4);
    pass(2 * SECOND);
    assert_like(stored(), "4, 3");
    assert_in_range(snapshot().delays->sum * 1000, 200 + 200 + 250 + 800,
                    200 + 200 + 250 + 800 + 30);
}

TEST(a_slow_article_of_the_backlog_holds_up_no_live_one)
{
    installation.articles[1].read_time = 200 * MILLISECOND;
    put("a.B.00000001", lines(1, 1, ""));
    launch("max-connections: 1, initial-sleep: 1");
    feed(11, 14);
    pass(2 * SECOND);
    assert_like(stored(), "11-14, 1");
}

TEST(entries_that_keep_their_order_share_one_connection_and_pass_none)
{
    installation.articles[1].read_time = 800 * MILLISECOND;
    put("a.B.00000001", lines(1, 9, " k=1"));
    launch("max-queue-size: 2, initial-connections: 2, max-connections: 3");
    pass(2 * SECOND);
    assert_like(stored(), "1-9");
    assert_int_equal(server.dials, 2);
    say("close");
    say("close");
    put("a.B.00000001", lines(10, 11, " k=1"));
    pass(3 * SECOND);
    assert_like(stored(), "10-11");
}

TEST(max_rate_holds_for_all_connections_together_and_they_take_turns)
{
    installation.articles[0].padding = 10000;
    start("max-rate: 50000, initial-connections: 2, max-queue-size: 5");
    feed(100, 109);
    pass(SECOND);
    assert_in_range(count(COUNT_SENT_BYTES), 49000, 53000);
    for (int i = 0; i < 2; i++)
        assert_in_range(peer_connection(peer("a"), i).counts->of[COUNT_SENT_BYTES], 20000, 30000);
}

TEST(the_window_does_not_grow_at_max_rate)
{
    installation.articles[0].padding = 1000;
    start("max-rate: 100000, max-connections: 1");
    feed(100, 600);
    pass(2 * SECOND);
    assert_in_range(peer_connection(peer("a"), 0).window, 1, 64);
}

TEST(a_connection_writes_a_megabyte_in_a_turn_and_no_further_one_is_used)
{
    installation.articles[0].padding = 200000;
    start("initial-connections: 2, no-check-filter: 1");
    feed(1, 1);
    pass(MOMENT);
    feed(100, 115);
    assert_in_range(count(COUNT_SENT_BYTES), 1000000, 1500000);
    feed(116, 140);
    assert_int_equal(peer_connection(peer("a"), 1).in_flight, 0);
    assert_within(MOMENT, pending() == 0);
}

TEST(on_a_beat_articles_share_a_write_with_the_next_offers)
{
    start("");
    fanout_set_beat(master_fanout(worker.master), true);
    int writes = server.writes;
    for (int number = 1; number <= 10; number++) {
        feed(number, number);
        pass(BEAT_TIME);
    }
    assert_int_equal(server.writes, writes + 10);
    assert_like(stored(), "1-9");
    assert_within(BEAT_TIME + MILLISECOND, pending() == 0);

    fanout_set_beat(master_fanout(worker.master), false);
    feed(11, 11);
    assert_within(2 * MILLISECOND, pending() == 0);
}

TEST(a_peer_that_is_left_out_of_a_beat_does_not_wait_for_the_next)
{
    start("peer a {}, peer b {}");
    fanout_set_beat(master_fanout(worker.master), true);
    feed(1, 1);
    for (int number = 2; number <= 4; number++) {
        pass(BEAT_TIME);
        feed_text(lines(number, number, " b"));
    }
    assert_int_equal(pending(), 0);
}

/* ---- A peer that defers everything ---- */

static void start_throttled(const char *configuration)
{
    start(configuration);
    on("CHECK *", "431");
    feed(1, 64);
    pass(MOMENT);
    heard();
    assert_like(status(), "deferring: the peer puts every article off");
    assert_in_range(snapshot().deferring_since, clock_now() - MOMENT, clock_now());
}

TEST(a_throttled_peer_is_offered_the_newest_article_and_a_probe_now_and_then)
{
    start_throttled("max-connections: 1, defer-time: 1h");
    feed(101, 200);
    assert_like(heard(), "CHECK 200");
    feed(201, 201);
    pass(SECOND);
    assert_like(heard(), "CHECK 101-104");
    pass(MOMENT);
    feed(202, 203);
    pass(MILLISECOND);
    feed(204, 204);
    assert_like(heard(), "CHECK 203");
    pass(100 * MILLISECOND);
    assert_like(heard(), "CHECK 204");

    forget_rules();
    feed(205, 205);
    pass(3 * MOMENT);
    assert_like(stored(), "205, 105-199, 201-202");
}

TEST(a_throttled_peer_is_offered_ever_more_of_the_untried_articles)
{
    start_throttled("max-connections: 1, defer-time: 1h");
    feed(101, 1100);
    pass(2 * SECOND);
    assert_in_range(count(COUNT_OFFERED), 65, 72);
    pass(100 * MILLISECOND);
    assert_int_equal(count(COUNT_OFFERED), 128);
    pass(100 * MILLISECOND);
    assert_int_equal(count(COUNT_OFFERED), 256);
    pass(SECOND);
    assert_int_equal(count(COUNT_OFFERED), 1064);
}

TEST(articles_that_a_throttled_peer_has_put_off_hold_up_no_untried_ones)
{
    start_throttled("max-connections: 1, defer-time: 1");
    pass(4 * SECOND);
    assert_in_range(count(COUNT_OFFERED), 65, 72);
    on("CHECK 99", "238");
    put("a.B.00000001", lines(99, 99, ""));
    assert_within(4 * SECOND, count(COUNT_ACCEPTED) == 1);
    assert_in_range(count(COUNT_OFFERED), 65, 80);
}

TEST(a_flush_probes_a_throttled_peer_at_once)
{
    start_throttled("max-connections: 1, defer-time: 1");
    pass(20 * SECOND);
    int64_t offered = count(COUNT_OFFERED);
    assert_within(4 * SECOND, count(COUNT_OFFERED) > offered);
    pass(400 * MILLISECOND);
    forget_rules();
    peer_retry_now(peer("a"));
    assert_within(SECOND, pending() == 0);
}

TEST(the_newest_article_is_not_offered_before_its_delay)
{
    start("max-connections: 1, defer-time: 1h, delay: 1");
    on("CHECK *", "431");
    feed(1, 64);
    pass(SECOND + MOMENT);
    heard();
    feed(65, 65);
    pass(MOMENT);
    assert_like(heard(), "");
}

TEST(a_newest_article_that_is_settled_is_not_offered_again_after_a_crash)
{
    start_throttled("max-connections: 1, defer-time: 1h, max-queue-size: 1000");
    on("CHECK 1??", SILENCE);
    on("CHECK 103", "431");
    feed(101, 103);
    pass(SECOND);
    end_worker();
    start("queue-only: true");
    assert_like(files("a.B*"), "a.B: 101-102");
}

/* ---- Refeeds ---- */

TEST(a_refeed_that_is_rejected_is_held_until_the_operator_says_go)
{
    put("a.B.00000001", format("%sg/200 <200@t>\n", lines(1, 99, " o=1")));
    on("TAKETHIS [0-9]", "439 Too old");
    on("TAKETHIS [0-9][0-9]", "439 Too old");
    launch("max-connections: 1, max-queue-size: 100");
    pass(5 * SECOND);
    assert_in_range(count(COUNT_REJECTED), 32, 48);
    assert_like(stored(), "200");
    assert_like(files("a.*"), "a.H: *-99");
    assert_like(status(), "idle: it has rejected nearly all of a refeed*");
    assert_like(logged(), "*a: the rest is held*");

    end_worker();
    forget_rules();
    start("");
    assert_true(snapshot().is_held);
    assert_int_equal(peer_resume_refeed(peer("a")), 0);
    assert_within(MOMENT, pending() == 0);
}

TEST(a_refeed_goes_on_in_the_worker_that_has_held_it)
{
    put("a.B.00000001", lines(1, 99, " o=1"));
    on("TAKETHIS *", "439 Too old");
    launch("max-connections: 1");
    assert_within(5 * SECOND, snapshot().is_held);
    pass(SECOND);
    forget_rules();
    fail_calls("rename a.H*", EACCES);
    assert_int_equal(peer_resume_refeed(peer("a")), -EACCES);
    mend_disk();
    assert_int_equal(peer_resume_refeed(peer("a")), 0);
    assert_within(MOMENT, pending() == 0);
}

TEST(entries_of_a_refeed_that_come_back_make_room_for_others)
{
    put("a.B.00000001", lines(1, 60, " o=1"));
    on("CHECK [0-9]", "431");
    on("CHECK 1[0-9]", "431");
    for (int number = 20; number < 40; number++)
        installation.articles[number].result = SPOOL_NOT_NOW;
    launch("max-connections: 1");
    pass(MOMENT);
    assert_like(stored(), "40-60");
}

TEST(a_peer_that_has_been_throttled_starts_afresh_the_next_time)
{
    start("max-connections: 1, defer-time: 1h");
    on("TAKETHIS [1-4]", "431");
    feed(1, 4);
    pass(MOMENT);
    assert_like(status(), "deferring*");
    feed(5, 5);
    pass(MOMENT);
    on("CHECK 1??", "431");
    feed(100, 163);
    pass(10 * MILLISECOND);
    heard();
    on("CHECK 7", "438");
    feed(6, 7);
    assert_like(heard(), "CHECK 7");
    pass(10 * MILLISECOND);
    assert_like(status(), "idle*");
}

TEST(the_first_probe_of_a_throttled_peer_waits_a_tenth_of_a_second)
{
    start("max-connections: 1, max-queue-size: 64, delay: 0.001");
    on("CHECK *", "431");
    feed(1, 70);
    pass(MOMENT);
    assert_int_equal(count(COUNT_OFFERED), 64);
    assert_after(MOMENT, MOMENT + 5 * MILLISECOND, count(COUNT_OFFERED) == 65);
}

TEST(a_reload_probes_a_throttled_peer_at_once)
{
    start_throttled("max-connections: 1, defer-time: 1");
    pass(20 * SECOND);
    int64_t offered = count(COUNT_OFFERED);
    assert_within(4 * SECOND, count(COUNT_OFFERED) > offered);
    pass(400 * MILLISECOND);
    reload("max-connections: 1, defer-time: 1");
    assert_within(MOMENT, count(COUNT_OFFERED) == offered + 2);
}

TEST(articles_that_were_put_off_before_the_throttle_count_as_untried)
{
    put("a.D.00000001", lines(201, 230, " d=1 r=1800000006000"));
    start_throttled("max-connections: 1");
    pass(3 * SECOND);
    assert_in_range(count(COUNT_OFFERED), 64 + 30, 64 + 36);
}

TEST(a_throttled_peer_with_nothing_untried_costs_no_copying)
{
    start_throttled("max-connections: 1, defer-time: 1");
    pass(5 * SECOND);
    calls();
    pass(10 * SECOND);
    assert_in_range(count_calls("write a.D*"), 1, 6);
}

TEST(an_article_that_is_read_ends_the_rest_between_spurts)
{
    installation.articles[0].result = SPOOL_NOT_NOW;
    start("max-connections: 1, max-queue-size: 16");
    feed(100, 299);
    feed(1, 1);
    feed(300, 499);
    pass(100 * MILLISECOND);
    assert_int_equal(count(COUNT_OFFERED), 401);
}

TEST(a_failure_to_read_is_not_remembered_for_the_next_try)
{
    installation.articles[1].result = SPOOL_NOT_NOW;
    start("no-backlog: true");
    feed(1, 1);
    pass(MOMENT);
    installation.articles[1].result = SPOOL_FOUND;
    assert_within(200 * MILLISECOND, pending() == 0);
}

TEST(a_write_gathers_no_more_articles_than_a_quarter_of_the_cache)
{
    installation.articles[0].padding = 10000;
    start("article-memory: 100k, max-connections: 1");
    feed(100, 115);
    read_only(0);
    pass(MOMENT);
    assert_int_equal(installation.reads, 3);
}

TEST(articles_that_are_read_only_to_be_offered_count_towards_a_turn)
{
    installation.articles[0].padding = 300000;
    start("max-connections: 1");
    for (int number = 100; number < 116; number++)
        fanout_add_text(master_fanout(worker.master), span_of(format("g/%d - a", number)),
                        clock_now(), (struct origin){"stdin", HOME_JOURNAL});
    fanout_flush(master_fanout(worker.master));
    assert_like(heard(), "CHECK 100-103");
}

TEST(the_time_that_our_spool_takes_is_not_taken_for_a_long_way_to_the_peer)
{
    installation.articles[1].read_time = 200 * MILLISECOND;
    start("max-connections: 1");
    feed_text("g/1 - a\n");
    pass(SECOND);
    on("CHECK *", "438");
    feed(100, 5000);
    size_t widest = 0;
    assert_within(SECOND,
                  (widest = max64(widest, peer_connection(peer("a"), 0).window), pending() == 0));
    assert_int_equal(widest, 512);
}

TEST(a_beat_holds_up_no_ihave_and_no_idle_connection)
{
    start("streaming: false");
    fanout_set_beat(master_fanout(worker.master), true);
    feed(1, 1);
    assert_within(2 * MILLISECOND, pending() == 0);
}

TEST(a_flush_does_not_hasten_what_is_deferred_after_it)
{
    start("");
    peer_retry_now(peer("a"));
    put("a.B.00000001", "g/1 <1@t> r=1800000009000\n");
    pass(3 * SECOND);
    assert_like(heard(), "");
}

TEST(entries_on_their_way_to_a_held_file_are_pending_and_are_released_too)
{
    put("a.H.00000001", lines(1, 1, " o=1"));
    put("a.B.00000002", lines(2, 3, " o=1"));
    fill_disk();
    launch("");
    pass(300 * MILLISECOND);
    assert_int_equal(pending(), 3);
    mend_disk();
    assert_int_equal(peer_resume_refeed(peer("a")), 0);
    assert_within(SECOND, count(COUNT_ACCEPTED) == 3);
}

TEST(entries_on_their_way_to_a_held_file_are_saved_by_a_pause)
{
    put("a.H.00000001", lines(1, 1, " o=1"));
    put("a.B.00000002", format("%s%s", lines(2, 3, " o=1"), lines(4, 9, "")));
    on("CHECK *", SILENCE);
    launch("max-connections: 1, max-queue-size: 1");
    pass(MOMENT);
    peer_set_pause(peer("a"), "why");
    pass(SECOND);
    assert_like(files("a.H*"), "a.H: 1; a.H: 2-3");
}

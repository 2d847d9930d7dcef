/* The lines that innreport reads, the rates, and the day. */
#include "rig.h"

#include "outfeed/record/day.h"

TEST(statistics_are_logged_each_period_and_start_afresh_at_the_reset)
{
    start("stats-period: 20, stats-reset: 50, connection-stats: true");
    on("CHECK 2", "438");
    feed(1, 2);
    pass(15 * SECOND + TICK_TIME);
    assert_like(
        logged(),
        "a checkpoint seconds 2[01] offered 2 accepted 1 refused 1 rejected 0 missing 0 accsize 83 "
        "rejsize 0 spooled 0 on_close 0 unspooled 0 deferred 0/0.0 requeued 0 queue "
        "0.0/131072:100,0,0,0,0,0\n"
        "a:0 checkpoint seconds 2[01] offered 2 accepted 1 refused 1 rejected 0 accsize 83 rejsize "
        "0\n");
    feed(3, 3);
    pass(21 * SECOND);
    assert_like(logged(),
                "a checkpoint seconds 2[01] offered 1 *\na:0 checkpoint seconds 2[01] offered 1 *");
    pass(10 * SECOND);
    assert_like(logged(), "a checkpoint seconds ?* offered 0 *\na final seconds 5[01] offered 3 *");
    feed(4, 4);
    pass(MOMENT);
    master_log_end(worker.master);
    assert_like(logged(), "a checkpoint *\na final seconds [12] offered 1 *\n"
                          "a global seconds 52 offered 4 accepted 3 refused 1 rejected 0 missing 0 "
                          "accsize 249 rejsize 0 spooled 0 unspooled 0\n"
                          "ME global seconds 52 offered 4 accepted 3 *");
}

TEST(a_peer_with_nothing_to_tell_is_passed_over)
{
    start("stats-period: 20, stats-reset: 0, initial-connections: 0");
    pass(MINUTE);
    master_log_end(worker.master);
    assert_like(logged(), "ME global *");
}

TEST(no_statistics_are_logged_with_no_period)
{
    start("stats-period: 0, stats-reset: 0");
    feed(1, 1);
    pass(MINUTE);
    assert_like(logged(), "");
}

TEST(the_queues_length_is_averaged_over_the_time_that_a_peer_has_dozed)
{
    put("a.D.00000001", lines(8, 9, " r=1800000100000 d=9"));
    start("stats-period: 20, host-queue-highwater: 8, max-connections: 1, max-queue-size: 1");
    on("CHECK 1", SILENCE);
    pass(5 * SECOND);
    feed(1, 5);
    pass(5 * SECOND);
    feed(6, 9);
    pass(5 * SECOND);
    assert_like(logged(),
                "a checkpoint * deferred 0/2.0 requeued 0 queue 2.8/8:5[01],0,0,2[5-7],0,2[2-5]\n");
}

TEST(rates_are_those_of_the_last_ten_seconds)
{
    start("");
    for (int number = 1; number <= 60; number += 2) {
        feed(number, number + (number > 30));
        pass(SECOND);
    }
    struct rates rates = snapshot().rates;
    assert_in_range(rates.settled * 10, 18, 21);
    assert_in_range(rates.bytes, 18 * 11, 21 * 12);
    assert_true(rates.drain == 0);
    pass(11 * SECOND);
    assert_true(snapshot().rates.settled == 0);
}

TEST(rates_begin_afresh_when_a_peer_returns)
{
    on("connect *", "close");
    start("");
    feed(1, 100);
    pass(2 * SECOND);
    assert_true(snapshot().rates.drain < 0);
    forget_rules();
    peer_retry_now(peer("a"));
    pass(SECOND);
    assert_in_range(snapshot().rates.drain, 99, 101);
}

TEST(the_time_to_a_verdict_is_kept_in_buckets)
{
    start("");
    installation.articles[3].result = SPOOL_GONE;
    on("CHECK 1", "438");
    on("CHECK 2", SILENCE);
    feed(1, 3);
    pass(2 * SECOND - MILLISECOND);
    say("438 2");
    const struct delays *delays = snapshot().delays;
    for (int i = 0; i < DELAY_BUCKETS; i++)
        assert_int_equal(delays->buckets[i],
                         delay_bounds[i] == MILLISECOND || delay_bounds[i] == 5 * SECOND);
    assert_in_range(delays->sum * 1000 + 0.5, 2001, 2001);
}

static const char *day(void)
{
    master_write_record(worker.master);
    pass(MOMENT);
    struct day day = {0};
    struct text text = {0};
    recorder_read_day(snapshot().recorder, "a", &day);
    day_format(&day, clock_now(), &text);
    const char *lines = format("%s", text_span(&text).data);
    text_free(&text);
    day_free(&day);
    return lines;
}

TEST(the_day_has_each_outcome_and_reason_once)
{
    start("defer-time: 1h");
    installation.articles[4].result = SPOOL_GONE;
    on("TAKETHIS 1", "439 Spam");
    on("CHECK 2", "431 Busy");
    feed(1, 4);
    pass(5 * SECOND);
    feed(5, 5);
    pass(5 * SECOND);
    assert_like(day(), "count 1000000 a 2 0 1 1 0 1 18000000100* 1 166 0 24\nrejected 1000000 a 1 "
                       "*Spam\ndeferred 1000000 a 1 *Busy\n");
}

TEST(the_day_has_the_time_down_and_the_most_pending_of_each_half_hour)
{
    on("connect *", "close");
    start("max-reconnect-time: 10");
    feed(1, 3);
    pass(150 * SECOND);
    assert_like(day(), "count 1000000 a 0 0 0 0 0 3 0 0 0 12? 0\n");
    leap(SLOT_TIME);
    pass(5 * SECOND);
    forget_rules();
    peer_retry_now(peer("a"));
    pass(5 * SECOND);
    assert_like(day(), "*count 1000001 a 3 0 0 0 0 3 * 0 249 183? *");
}

TEST(the_groups_of_rejected_articles_reach_the_year)
{
    start("");
    installation.articles[1].headers = "Newsgroups: bad.group\r\n";
    on("TAKETHIS 1", "439 No");
    feed(1, 1);
    pass(2 * SECOND);
    end_worker();
    assert_like(content("outfeed.record/day"), "*bad.group*");
}

TEST(a_lagging_peer_is_named_in_the_daily_line)
{
    start("peer a { delay: 30 }, peer b {}, peer c { queue-only: true }");
    master_log_backlog(worker.master);
    assert_like(logged(), "");
    assert_true(master_has_lagging_peer(worker.master));
    reload("peer a { delay: 30 }, peer b {}, peer c {}");
    on("CHECK *", SILENCE);
    feed(1, 2);
    pass(90 * SECOND);
    assert_false(master_has_lagging_peer(worker.master));
    pass(1);
    assert_true(master_has_lagging_peer(worker.master));
    feed_text(lines(3, 3, " b d"));
    logged();
    master_log_backlog(worker.master);
    assert_like(logged(), "backlog: a 2 (feeding, 0.0 hours); d 1 (unconfigured, 0.0 hours)\n");
    assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of("<1@t>")}));
    pass(SECOND);
    master_log_end(worker.master);
    assert_like(logged(), "*a remote has yet to get 1 articles*ME has dropped 1 articles for a\n*");
}

TEST(the_oldest_pending_entry_is_found_wherever_it_is)
{
    put("a.B.00000001", "g/1 <1@t> t=3000\ng/2 <2@t> t=4000\ng/3 <3@t> t=5000\n");
    put("a.B.00000002", "g/4 <4@t> t=6000\n");
    on("CHECK *", SILENCE);
    start("max-connections: 1, max-queue-size: 1");
    for (int number = 1; number <= 4; number++) {
        assert_int_equal(snapshot().pending.oldest, (2 + number) * SECOND);
        assert_int_equal(pending(), 5 - number);
        say(format("438 %d", number));
    }
    feed(5, 5);
    pass(SECOND);
    feed(6, 6);
    say("438 5");
    feed(7, 7);
    assert_int_equal(snapshot().pending.oldest, clock_now() - MOMENT);
}

TEST(the_daily_line_is_split_for_many_peers)
{
    start("");
    const char *names = "";
    for (int number = 10; number < 30; number++)
        names = format("%s p%d", names, number);
    feed_text(lines(1, 1, names));
    logged();
    master_log_backlog(worker.master);
    assert_like(logged(),
                "backlog: p10 1 *hours)\nbacklog: p2? 1 *p29 1 (unconfigured, 0.0 hours)\n");
}

TEST(the_day_is_up_to_date_when_it_is_asked_for_or_the_worker_ends)
{
    start("");
    feed(1, 1);
    pass(MOMENT);
    master_write_record(worker.master);
    pass(MOMENT);
    assert_like(content("outfeed.record/day"), "*count 1000000 a 1 0 *");
    feed(2, 3);
    pass(MOMENT);
    master_log_end(worker.master);
    end_worker();
    assert_like(content("outfeed.record/day"), "*count 1000000 a 2 0 *");
}

TEST(a_backlog_that_stands_still_is_news_once_in_each_half_hour)
{
    put("a.B.00000001", lines(1, 3, ""));
    start("queue-only: true");
    day();
    calls();
    pass(5 * MINUTE);
    day();
    assert_int_equal(count_calls("write day*"), 0);
    leap(SLOT_TIME);
    assert_like(day(), "count 1000000 a 0 0 0 0 0 3 *count 1000001 a 0 0 0 0 0 3 *");
}

TEST(only_the_groups_that_are_rejected_most_are_kept)
{
    struct rejected_groups groups = {0};
    struct text text = {0};
    for (int number = 10; number < 60; number++) {
        for (int times = number == 11 || number == 20 ? 2 : 1; times > 0; times--)
            rejected_groups_note(&groups, span_of(format("Newsgroups: g.%d\r\n\r\n", number)),
                                 true);
    }
    rejected_groups_note(&groups, span_of("Newsgroups: g.11,a,b,c,d,e,f,g,g.20\r\n\r\n"), true);
    assert_int_equal(groups.groups.count, 32);
    while (rejected_groups_want(&groups, COUNT_REJECTED) && groups.noted[true] < 999)
        rejected_groups_note(&groups, span_of("\r\n"), true);
    assert_int_equal(groups.noted[true], 256);
    rejected_groups_report(&groups, "a", 1, &text);
    assert_like(text.data, "* 3 0 g.11\n* 2 0 g.20\n*");
    assert_true(rejected_groups_want(&groups, COUNT_REJECTED));
    text_free(&text);
    rejected_groups_free(&groups);
}

TEST(the_final_line_averages_over_the_ticks_that_a_dozing_peer_has_missed)
{
    start("stats-period: 0, stats-reset: 40, host-queue-highwater: 4, max-connections: 1, "
          "max-queue-size: 1");
    pass(25 * SECOND);
    on("CHECK *", SILENCE);
    feed(1, 5);
    pass(10 * SECOND + MOMENT);
    assert_like(logged(), "*a final *queue [01].[09]/4:7[4-7],0,0,0,0,2[3-6]\n");
}

TEST(a_backlog_that_a_hung_worker_has_is_shown_as_blocked)
{
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    put("journal.0-1.checkpoint", "");
    assert_true(store_claim(other_process(), JOURNAL_PREFIX, "0-1"));
    start("");
    pass(10 * SECOND);
    struct peer_snapshot empty = snapshot();
    assert_false(snapshot_is_blocked(&empty, clock_now()));
    put("a.R", lines(1, 1, ""));
    pass(3 * SECOND);
    struct peer_snapshot waiting = snapshot();
    assert_true(snapshot_is_blocked(&waiting, clock_now()));
}

TEST(the_oldest_pending_entry_may_be_a_live_one_that_waits)
{
    start("initial-sleep: 1h");
    int64_t arrived = clock_now();
    feed(1, 1);
    pass(MOMENT);
    assert_int_equal(snapshot().pending.oldest, arrived);
}

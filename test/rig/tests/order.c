/* Strict order. */
#include "rig.h"

#define ORDERED "backlog-feed-first: true, max-connections: 1"

TEST(in_order_all_wait_behind_an_article_that_is_put_off)
{
    start(ORDERED ", defer-time: 2");
    once("CHECK 2", "431");
    feed(1, 4);
    pass(SECOND);
    assert_like(heard(), "CHECK 1-4, TAKETHIS 1");
    assert_int_equal(peer_connection(peer("a"), 0).window, 1);
    assert_after(SECOND, SECOND + MOMENT, pending() == 0);
    assert_like(heard(), "CHECK 2-4, TAKETHIS 2-4");
    assert_int_equal(peer_connection(peer("a"), 0).window, 4);
}

TEST(in_order_a_flush_ends_that_wait)
{
    start(ORDERED);
    once("CHECK 1", "431");
    feed(1, 2);
    pass(SECOND);
    peer_retry_now(peer("a"));
    assert_within(MOMENT, pending() == 0);
}

TEST(in_order_every_article_is_asked_for_and_the_window_is_bounded)
{
    start(ORDERED ", no-check-filter: 1, max-queue-size: 5000");
    feed(1, 1);
    pass(MOMENT);
    feed(2, 1000);
    assert_like(heard(), "CHECK 1, TAKETHIS 1, CHECK 2-513");
}

TEST(in_order_a_peer_that_puts_an_article_off_gets_one_at_a_time)
{
    installation.articles[2].padding = 1000;
    start(ORDERED ", defer-time: 1");
    once("TAKETHIS 1", "431");
    read_only(3 * 13 + 16 + 83);
    feed(1, 3);
    pass(MOMENT);
    read_only(SIZE_MAX);
    pass(2 * SECOND);
    assert_like(
        heard(),
        "CHECK 1-3, TAKETHIS 1, CHECK 1, TAKETHIS 1, CHECK 2, TAKETHIS 2, CHECK 3, TAKETHIS 3");
}

TEST(in_order_an_article_that_is_begun_is_finished)
{
    start(ORDERED ", defer-time: 1");
    once("TAKETHIS 1", "431");
    read_only(3 * 13 + 16 + 83 + 20);
    feed(1, 3);
    pass(MOMENT);
    read_only(SIZE_MAX);
    pass(MOMENT);
    assert_like(heard(), "CHECK 1-3, TAKETHIS 1-2");
}

TEST(in_order_replies_out_of_turn_change_no_order)
{
    start(ORDERED);
    once("CHECK 1", SILENCE);
    feed(1, 3);
    pass(MOMENT);
    say("238 1");
    assert_like(stored(), "1-3");
    assert_int_equal(peer_connection(peer("a"), 0).window, 1);
}

TEST(in_order_all_wait_for_an_article_that_cannot_be_read_but_not_for_a_missing_one)
{
    installation.articles[1].result = SPOOL_GONE;
    installation.articles[3].result = SPOOL_NOT_NOW;
    installation.articles[4].read_time = 600 * MILLISECOND;
    start(ORDERED);
    feed(1, 5);
    pass(MOMENT);
    assert_like(heard(), "CHECK 1-5, TAKETHIS 2, CHECK 3-5*");
    installation.articles[3].result = SPOOL_FOUND;
    pass(3 * SECOND);
    assert_like(stored(), "2-5");
}

TEST(in_order_what_is_on_offer_is_saved_ahead_of_the_live_entries)
{
    start(ORDERED ", max-queue-size: 2, backlog-limit: 1000");
    on("CHECK [12]", SILENCE);
    feed(1, 5);
    pass(11 * SECOND);
    assert_like(files("a.*"), "a.R: 1-5*");
    assert_int_equal(pending(), 5);
    say("238 1");
    say("238 2");
    pass(SECOND);
    assert_like(outcomes(), "accepted 5");
    assert_like(files("a.*"), "");
}

TEST(in_order_an_entry_that_is_not_due_holds_up_the_backlog)
{
    put("a.B.00000001", "g/1 <1@t> d=1 r=1800000008000\ng/2 <2@t>\n");
    start(ORDERED);
    feed(3, 3);
    assert_like(stored(), "");
    assert_after(3 * SECOND, 3 * SECOND + MOMENT, pending() == 0);
    assert_like(stored(), "1-3");
}

TEST(in_order_a_down_peer_saves_what_has_come_back_first)
{
    start(ORDERED ", max-queue-size: 2");
    on("connect *", "close");
    on("CHECK 1", "close");
    feed(1, 4);
    pass(2 * SECOND);
    end_worker();
    forget_rules();
    start(ORDERED);
    assert_like(stored(), "1-4");
    assert_like(outcomes(), "accepted 4");
}

TEST(in_order_entries_are_saved_behind_a_batch_that_has_come_between)
{
    start(ORDERED ", defer-time: 1h");
    once("CHECK 1", "431");
    feed(1, 2);
    pass(MOMENT);
    feed(3, 3);
    put("a.B.00000001", lines(9, 9, " r=1800000019000"));
    pass(11 * SECOND);
    assert_like(files("a.*"), "a.B: 1-3; a.R: 9*");
}

TEST(in_order_no_new_file_begins_before_the_last_is_synced)
{
    start(ORDERED ", queue-only: true, backlog-limit: 2000, host-queue-highwater: 1");
    feed(1, 20);
    assert_like(files("a.*"), "a.B: 1-19");
    pass(SECOND);
    feed(21, 22);
    assert_like(files("a.*"), "a.B: 1-20; a.B: 21");
}

TEST(in_order_nothing_goes_while_a_file_of_the_backlog_cannot_be_read)
{
    put("a.B.00000001", lines(1, 1, ""));
    put("a.B.00000002", lines(2, 2, ""));
    fail_calls("open a.B.00000001", EIO);
    start(ORDERED);
    assert_like(status(), "waiting: a file of its backlog cannot be read*");
    mend_disk();
    assert_within(3 * SECOND, pending() == 0);
    assert_like(stored(), "1-2");
    assert_like(status(), "idle");
}

TEST(in_order_a_line_does_not_reach_the_journal_ahead_of_one_that_missed_it)
{
    worker.setup.replay = REPLAY_LIKELY;
    start(ORDERED);
    on("CHECK *", SILENCE);
    fill_disk();
    feed(1, 1);
    mend_disk();
    feed(2, 2);
    feed(3, 3);
    assert_like(files("journal.*.0*"), "");
    pass(2 * SECOND);
    feed(4, 4);
    assert_like(files("[aj]*"), "a.R: 1-3*; journal: 4; *");
}

TEST(in_order_a_held_refeed_holds_up_the_rest)
{
    put("a.B.00000001", lines(1, 99, " o=1"));
    on("TAKETHIS *", "439 Too old");
    start(ORDERED);
    feed(100, 100);
    pass(SECOND);
    assert_like(files("a.[BDH]*"), "");
    assert_in_range(count(COUNT_OFFERED), 32, 48);
    stop(STOP_WHEN_DONE);
    assert_within(SECOND, worker.has_stopped);
}

TEST(in_order_a_throttled_peer_is_only_probed_with_its_first_article)
{
    start(ORDERED ", defer-time: 0.01");
    on("TAKETHIS *", "431");
    feed(1, 1);
    pass(SECOND);
    assert_like(status(), "deferring*");
    heard();
    feed(2, 9);
    pass(5 * SECOND);
    assert_null(strpbrk(heard(), "23456789"));
}

TEST(in_order_no_backlog_waits_for_the_files_that_another_process_has)
{
    put("a.B.00000001", lines(1, 1, ""));
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    start(ORDERED ", no-backlog: true");
    feed(2, 2);
    pass(SECOND);
    end_other_process();
    pass(SECOND);
    assert_like(stored(), "1-2");
}

TEST(in_order_a_peer_stays_so_while_it_is_not_configured)
{
    start(ORDERED);
    reload("peer b {}");
    assert_true(peer_is_ordered(peer("a")) && roster_has_ordered(master_roster(worker.master)));
    reload("");
    assert_false(roster_has_ordered(master_roster(worker.master)));
}

TEST(in_order_entries_on_offer_share_one_file_however_small_files_are)
{
    start(ORDERED ", max-queue-size: 3, backlog-limit: 400");
    on("CHECK [1-3]", SILENCE);
    feed(1, 5);
    pass(11 * SECOND);
    assert_like(files("a.[BR]"), "a.R: 1-[345]");
    assert_int_equal(backlog_taken(peer_backlog(peer("a"))), 3);
    feed(6, 7);
    pass(11 * SECOND);
    assert_in_range(count_files("a.B*"), 1, 3);
}

TEST(in_order_an_entry_that_has_come_back_waits_for_the_later_offers_to_be_answered)
{
    start(ORDERED ", defer-time: 0.01");
    on("CHECK *", SILENCE);
    feed(1, 2);
    say("431 1");
    assert_like(heard(), "CHECK 1-2");
    say("238 2");
    assert_like(heard(), "CHECK 1-2");
}

TEST(in_order_what_is_on_offer_counts_towards_the_limit)
{
    put("a.R", lines(100, 119, ""));
    on("CHECK *", SILENCE);
    start(ORDERED ", max-queue-size: 20, backlog-limit: 300");
    assert_int_equal(snapshot().pending.backlog.taken_bytes, 280);
    put("a.B.00000001", lines(120, 129, ""));
    pass(4 * SECOND);
    assert_like(files("a.[BR]"), "a.R: 120-129");
    assert_like(logged(), "*dropping the oldest*");
}

TEST(in_order_a_file_that_cannot_begin_yet_hurries_the_commit)
{
    start(ORDERED ", queue-only: true");
    feed(1, 1);
    peer_spill(peer("a"));
    backlog_offer_files(peer_backlog(peer("a")), NEVER);
    feed(2, 2);
    peer_spill(peer("a"));
    assert_int_equal(in_memory(), 1);
    assert_within(0, is_synced("a.B*"));
}

TEST(in_order_input_waits_for_the_worker_before_and_says_so)
{
    put("journal.00000000000001-7ffffffe-00000000-84222325.checkpoint", "");
    assert_true(
        store_claim(other_process(), JOURNAL_PREFIX, "00000000000001-7ffffffe-00000000-84222325"));
    start(ORDERED ", queue-memory: 100k");
    feed(1, 2000);
    assert_false(fanout_has_room(master_fanout(worker.master)));
    assert_like(logged(), "ME: queue-memory is full of articles that must go in order*");
}

TEST(in_order_what_is_on_offer_keeps_its_place_when_a_limit_makes_small_files)
{
    start(ORDERED ", backlog-limit: 1000, max-queue-size: 4");
    on("CHECK *", SILENCE);
    feed(1, 5);
    pass(MOMENT);
    peer_spill(peer("a"));
    assert_like(files("a.R"), "a.R: 1-[45]");
    assert_int_equal(backlog_taken(peer_backlog(peer("a"))), 4);
    for (int number = 6; number <= 9; number++) {
        feed(number, number);
        peer_spill(peer("a"));
        pass(SECOND);
    }
    assert_in_range(count_files("a.B*"), 2, 4);
}

TEST(in_order_a_new_connection_takes_over_from_one_that_has_ended)
{
    start(ORDERED);
    feed(1, 1);
    pass(MOMENT);
    for (int number = 2; number <= 4; number++) {
        reload(format(ORDERED ", port-number: %d", 200 + number));
        pass(SECOND);
        feed(number, number);
        assert_within(2 * SECOND, pending() == 0);
    }
    assert_like(stored(), "1-4");
}

static void offer_before_a_strangers_batch(void)
{
    on("CHECK [12]", SILENCE);
    feed(1, 4);
    pass(MOMENT);
    put("a.B.00000001", lines(9, 9, ""));
    scanner_scan_now(worker.scanner);
    pass(MOMENT);
}

TEST(in_order_live_entries_are_not_saved_ahead_of_those_on_offer_behind_a_strangers_batch)
{
    start(ORDERED ", max-queue-size: 2");
    offer_before_a_strangers_batch();
    stop(STOP_NOW);
    assert_within(MINUTE, worker.has_stopped);
    end_worker();
    forget_rules();
    start(ORDERED);
    assert_like(stored(), "9, 1-4");
}

/* Articles 1 and 2 are on offer, and the live queue overflows, when no .B file can be made. */
static void overflow_behind_a_strangers_batch(void)
{
    start(ORDERED ", max-queue-size: 2, host-queue-highwater: 5");
    offer_before_a_strangers_batch();
    fail_calls("create a.B*", ENOSPC);
    feed(10, 30);
}

TEST(in_order_a_slow_peer_is_fed_though_its_offers_cannot_be_saved)
{
    overflow_behind_a_strangers_batch();
    forget_rules();
    server.latency = 5 * SECOND;
    pass(10 * MINUTE);
    assert_like(stored(), "1-2, 9, 3-4, 10-30");
}

TEST(in_order_live_entries_are_not_saved_ahead_of_offers_when_the_disk_has_room_again)
{
    overflow_behind_a_strangers_batch();
    pass(5 * SECOND);
    mend_disk();
    feed(31, 31);
    pass(5 * SECOND);
    end_worker();
    forget_rules();
    start(ORDERED);
    assert_like(stored(), "9, 1-4, 10-31");
}

TEST(in_order_offers_that_could_not_be_saved_are_taken_back_once_more)
{
    overflow_behind_a_strangers_batch();
    pass(5 * SECOND);
    mend_disk();
    pass(MINUTE + SECOND);
    assert_like(files("a.R"), "a.R: 1-4, 10-30");
}

TEST(in_order_an_entry_is_not_offered_again_while_a_later_one_is_on_offer)
{
    start(ORDERED ", defer-time: 200ms");
    feed(1, 1);
    pass(MOMENT);
    on("CHECK [23]", SILENCE);
    feed(2, 3);
    pass(MOMENT);
    heard();
    say("431 2");
    pass(SECOND);
    assert_like(heard(), "");
    forget_rules();
    say("238 3");
    assert_within(SECOND, pending() == 0);
    assert_like(stored(), "1-3");
}

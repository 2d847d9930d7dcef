/* How entries are kept safe: the journal, the backlog, syncs and checkpoints. */
#include "rig.h"

#define JOURNAL "journal.*.0*"

/* Article 1 stays on offer, and no other gets a turn. */
static void start_stuck(const char *configuration)
{
    start(format("max-connections: 1, max-queue-size: 1, %s", configuration));
    on("CHECK 1", SILENCE);
}

/* What the next worker finds pending. */
static const char *after_a_crash(void)
{
    end_worker();
    mend_disk();
    start("queue-only: true");
    return files("a.[BDR]*");
}

TEST(a_pending_line_is_synced_within_half_a_second)
{
    start_stuck("");
    feed(1, 1);
    assert_like(content(JOURNAL), "#1800000005000\ng/1 <1@t> a\n");
    assert_within(TICK_TIME, is_synced(JOURNAL));
    assert_int_equal(count_calls("sync ."), 1);
    for (int number = 2; number < 6; number++) {
        pass(number * 130 * MILLISECOND);
        feed(number, number);
        assert_within(TICK_TIME, is_synced(JOURNAL));
    }
}

TEST(lines_that_are_settled_in_time_cost_no_sync_and_no_room)
{
    start("");
    feed(1, 1);
    pass(3 * SECOND);
    calls();
    server.latency = 100 * MILLISECOND;
    for (int number = 2; number < 30; number++) {
        feed(number, number);
        pass((600 + number * 37 % 400) * MILLISECOND);
    }
    pass(SECOND);
    assert_int_equal(count_calls("sync *") + count_calls("write *checkpoint"), 0);
    assert_like(files("journal*"), "journal: 1; journal.checkpoint");
    assert_in_range(strlen(content(JOURNAL)), 1, 60);
}

TEST(an_idle_worker_wakes_only_for_its_polls)
{
    start("");
    feed(1, 1);
    pass(5 * SECOND);
    turns = 0;
    calls();
    pass(MINUTE);
    assert_in_range(turns, 48, 56);
    assert_int_equal(roster_awake_count(master_roster(worker.master)), 0);
    assert_like(calls(), "");
}

TEST(the_journal_is_synced_on_time_while_a_commit_is_slow)
{
    start_stuck("");
    feed(1, 1);
    task_time = 5 * SECOND;
    pass(TICK_TIME);
    task_time = 0;
    assert_within(TICK_TIME, roster_awake_count(master_roster(worker.master)) == 1);
    for (int number = 2; number <= 3; number++) {
        feed(number, number);
        assert_within(TICK_TIME, is_synced(JOURNAL));
    }
    fail_calls("sync journal*", EIO);
    feed(4, 4);
    assert_within(TICK_TIME, store_error(worker.store) == -EIO);
}

TEST(a_commit_that_is_wanted_during_another_follows_it_at_once)
{
    start_stuck("");
    feed(1, 1);
    task_time = 100 * MILLISECOND;
    store_hurry(worker.store);
    pass(MILLISECOND);
    feed(2, 2);
    store_hurry(worker.store);
    assert_after(199 * MILLISECOND, 199 * MILLISECOND, count_calls("sync journal*") == 2);
}

TEST(a_crash_repeats_only_what_was_pending)
{
    start("max-connections: 1, max-queue-size: 2");
    on("CHECK [25]", SILENCE);
    feed(1, 7);
    pass(SECOND);
    assert_like(after_a_crash(), "a.B: 2, 5-7");
    assert_like(content("a.B*"), "g/2 <2@t> t=1800000005000 *");
}

TEST(a_crash_repeats_only_what_was_pending_of_the_backlog)
{
    put("a.B.00000001", lines(1, 7, ""));
    on("CHECK [25]", SILENCE);
    start("max-connections: 1, max-queue-size: 2");
    assert_int_equal(pending(), 4);
    end_worker();
    forget_rules();
    start("queue-only: true");
    assert_int_equal(pending(), 4);
    on("CHECK 5", SILENCE);
    reload("max-connections: 1, max-queue-size: 1");
    pass(SECOND);
    end_worker();
    forget_rules();
    launch("");
    pass(2 * SECOND);
    assert_like(stored(), "1, 3-4, 2, 5-7");
    assert_like(outcomes(), "accepted 3");
    assert_like(files("a.*"), "");
}

TEST(a_live_entry_waits_ten_seconds_in_memory)
{
    start_stuck("");
    feed(1, 2);
    pass(3 * SECOND);
    feed(3, 3);
    assert_after(7 * SECOND, 7 * SECOND, count_files("a.*") > 0);
    assert_like(files("a.*"), "a.B: 2");
    assert_int_equal(count(COUNT_SPOOLED), 1);
    assert_int_equal(count(COUNT_SPOOLED_ON_CLOSE), 0);
    assert_within(TICK_TIME, is_synced("a.*"));
}

TEST(entries_that_have_come_back_are_saved_ahead_of_the_live_ones)
{
    start("max-connections: 1, max-queue-size: 3");
    on("CHECK *", SILENCE);
    feed(1, 4);
    reload("max-connections: 1, max-queue-size: 1");
    peer_retry_now(peer("a"));
    pass(9 * SECOND);
    assert_int_equal(in_memory(), 4);
    pass(SECOND);
    assert_like(files("a.*"), "a.?: 2-4");
}

TEST(entries_that_have_come_back_are_saved_in_time_by_themselves)
{
    start("max-connections: 1, max-queue-size: 3");
    on("CHECK *", SILENCE);
    feed(1, 3);
    reload("max-connections: 1, max-queue-size: 1");
    peer_retry_now(peer("a"));
    assert_after(10 * SECOND, 11 * SECOND, in_memory() == 1);
}

TEST(a_queue_past_its_highwater_mark_is_cut_by_a_third)
{
    start_stuck("host-queue-highwater: 6");
    feed(1, 7);
    assert_like(files("a.*"), "");
    feed(8, 8);
    assert_like(files("a.*"), "a.B: 2-4");
}

TEST(with_no_backlog_what_cannot_be_sent_is_dropped)
{
    start_stuck("host-queue-highwater: 6, no-backlog: true, initial-reconnect-time: 20");
    feed(1, 7);
    pass(20 * SECOND);
    assert_like(logged(), "");
    feed(8, 9);
    assert_like(outcomes(), "dropped 2");
    assert_like(logged(), "a: *no-backlog is set\n");
    on("CHECK 4", "431");
    on("CHECK 5", "close");
    say("438 1");
    pass(SECOND);
    assert_like(outcomes(), "refused 1, dropped 8");
    assert_int_equal(count(COUNT_LOST), 8);
    assert_like(files("a.*"), "");
}

static void start_down_with_no_backlog(void)
{
    on("connect *", "close");
    start("no-backlog: true, max-reconnect-time: 1, response-timeout: 20");
    feed(1, 1);
    pass(HOUR);
    assert_like(outcomes(), "dropped 1");
}

TEST(with_no_backlog_an_entry_waits_for_a_dial_to_a_peer_that_was_down)
{
    start_down_with_no_backlog();
    forget_rules();
    server.latency = 3 * SECOND;
    feed(2, 2);
    pass(MINUTE);
    assert_like(stored(), "2");
}

TEST(with_no_backlog_an_entry_waits_for_one_dial_only)
{
    start_down_with_no_backlog();
    on("connect *", SILENCE);
    feed(2, 2);
    assert_after(20 * SECOND, 2 * MINUTE, count(COUNT_DROPPED) == 2);
}

TEST(with_no_backlog_a_deferred_entry_waits_ten_minutes_in_memory)
{
    start("no-backlog: true, defer-time: 150");
    on("CHECK 1", "431");
    feed(1, 1);
    pass(MINUTE);
    assert_like(files("a.*"), "");
    peer_retry_now(peer("a"));
    assert_within(MOMENT, count(COUNT_OFFERED) == 2);
    assert_after(14 * MINUTE, 16 * MINUTE, count(COUNT_DROPPED) == 1);
}

TEST(with_no_backlog_a_pause_still_keeps_everything)
{
    start("no-backlog: true, host-queue-highwater: 2");
    peer_set_pause(peer("a"), "why");
    feed(1, 9);
    pass(SECOND);
    assert_like(files("a.B*"), "a.B: 1-9");
}

TEST(a_down_peer_saves_a_trickle_once_a_minute)
{
    on("connect *", "close");
    start("");
    for (int number = 1; number <= 6; number++) {
        feed(number, number);
        pass(SECOND);
    }
    assert_int_equal(in_memory(), 1);
    assert_int_equal(count(COUNT_SPOOLED_ON_CLOSE), 5);
    assert_true(is_synced(JOURNAL));
    assert_after(54 * SECOND, 59 * SECOND, in_memory() == 0);

    feed(10, 1000);
    pass(SECOND);
    assert_int_equal(in_memory(), 991);
    feed(1001, 3000);
    assert_within(TICK_TIME, in_memory() == 0);
}

TEST(queue_memory_is_kept_by_saving_the_longest_queues)
{
    start("queue-memory: 100k, initial-sleep: 1h, peer a {}, peer b {}");
    struct fanout *fanout = master_fanout(worker.master);
    feed_text(lines(1, 10, " b"));
    feed(11, 700);
    assert_true(fanout_has_room(fanout));
    assert_like(files("?.*"), "");
    assert_in_range(master_snapshot(worker.master).queue_memory, 700 * 75 + 8192, 90000);
    feed(701, 1100);
    assert_true(fanout_has_room(fanout));
    assert_like(files("?.*"), "a.B: 11-1100");
    assert_in_range(master_snapshot(worker.master).queue_memory, 700, 1000);
}

TEST(input_waits_while_the_disk_and_the_memory_are_full)
{
    start("queue-memory: 100k, initial-sleep: 1h");
    struct fanout *fanout = master_fanout(worker.master);
    fill_disk();
    feed(1, 1050);
    assert_true(fanout_has_room(fanout));
    feed(1051, 1500);
    uint64_t scans = worker.store->scans;
    for (int times = 0; times < 3; times++) {
        assert_false(fanout_has_room(fanout));
        pass(10 * MILLISECOND);
    }
    assert_true(fanout_is_full(fanout) && master_must_save(worker.master));
    assert_int_equal(worker.store->scans, scans + 1);
    assert_like(logged(), "*cannot write there*\nME the disk and queue-memory are both full; input "
                          "waits until there is room\n");
    mend_disk();
    assert_within(SECOND, fanout_has_room(fanout));
    assert_false(fanout_is_full(fanout));
    assert_like(files("a.*"), "a.B: 1-1500");
}

TEST(what_is_on_offer_is_no_reason_to_stop_reading)
{
    start("queue-memory: 100k, max-queue-size: 5000");
    on("CHECK *", SILENCE);
    feed(1, 2000);
    assert_true(fanout_has_room(master_fanout(worker.master)));
}

TEST(a_queue_that_was_long_gives_its_memory_back)
{
    start("");
    feed(1, 600);
    pass(SECOND);
    assert_int_equal(peer_queue_memory(peer("a")), 0);
}

TEST(lines_that_missed_the_journal_are_saved_as_soon_as_there_is_room)
{
    start_stuck("");
    fill_disk();
    feed(1, 2);
    assert_true(master_snapshot(worker.master).has_unsaved && peer_has_unsaved(peer("a")));
    assert_int_equal(master_snapshot(worker.master).disk_error, -ENOSPC);
    pass(3 * SECOND);
    assert_like(files("[aj]*"), "journal.checkpoint");
    assert_in_range(store_time_failing(worker.store), 3 * SECOND, 3 * SECOND);
    mend_disk();
    assert_within(SECOND, !master_snapshot(worker.master).has_unsaved);
    pass(3 * SECOND);
    assert_int_equal(store_error(worker.store), 0);
    feed(3, 3);
    assert_like(logged(), "*can be written again\n");
    assert_like(after_a_crash(), "a.B: 1, 3; a.R: 2");
}

TEST(a_full_disk_is_not_hammered)
{
    start_stuck("host-queue-highwater: 1");
    fill_disk();
    for (int number = 1; number <= 100; number++) {
        feed(number, number);
        pass(10 * MILLISECOND);
    }
    assert_in_range(count_calls("create a.B*"), 0, 5);
}

TEST(on_a_full_disk_a_journal_that_is_done_with_makes_room)
{
    start("");
    feed(1, 5);
    pass(SECOND);
    fill_disk();
    feed(6, 9);
    pass(SECOND);
    assert_like(files("journal*"), "journal.checkpoint");
}

TEST(an_entry_that_stays_on_offer_does_not_keep_its_file)
{
    put("a.B.00000001", lines(1, 3, " t=1000"));
    put("a.B.00000002", lines(4, 4, ""));
    on("CHECK 2", SILENCE);
    launch("max-connections: 1");
    assert_within(2 * SECOND, count(COUNT_ACCEPTED) == 3);
    assert_like(calls(), "*write journal*sync journal*remove a.R\n*");
    pass(SECOND);
    assert_like(after_a_crash(), "a.B: 2");
    assert_like(content("a.B*"), "* t=1000 *");
}

TEST(an_entry_that_stays_on_offer_does_not_keep_old_segments)
{
    start("max-connections: 1, peer a {}, peer b {}");
    on("CHECK 1", SILENCE);
    feed(1, 1);
    for (int number = 2; number < 700; number++) {
        feed_text(format("%30000s/x <%d@t> b\n", "g", number));
        pass(10 * MILLISECOND);
    }
    pass(SECOND);
    assert_int_equal(count_files(JOURNAL), 1);
}

TEST(the_r_file_goes_only_when_its_deferred_entries_are_synced)
{
    put("a.B.00000001", lines(1, 3, ""));
    on("CHECK 2", "431");
    launch("");
    assert_within(MOMENT, count_calls("remove a.R") == 1);
    assert_like(calls(), "*write a.D*sync a.D*remove a.R\n");
    assert_within(TICK_TIME, count_calls("sync .") == 1);
}

TEST(on_a_full_disk_the_r_file_is_cut_down_to_its_deferred_entries)
{
    put("a.B.00000001", lines(1, 40, ""));
    put("a.B.00000002", lines(41, 42, ""));
    once("CHECK 20", "431");
    fill_disk();
    launch("defer-time: 5");
    pass(2 * SECOND);
    assert_like(stored(), "1-19, 21-42");
    assert_like(content("a.D*"), "g/20 <20@t>\n");
    assert_like(files("a.[BR]*"), "");
    assert_after(3 * SECOND, 4 * SECOND, pending() == 0);
}

/* ---- Receipts ---- */

static void add_receipt(void)
{
    commit_write(fanout_receipts(master_fanout(worker.master)), AT_FDCWD, "receipt", span_of(""));
    store_expect_tick(worker.store);
}

TEST(a_receipt_waits_until_its_lines_are_safe)
{
    start_stuck("");
    fill_disk();
    feed(1, 1);
    add_receipt();
    pass(5 * SECOND);
    assert_int_equal(count_files("receipt"), 0);
    mend_disk();
    assert_within(SECOND, count_files("receipt") == 1);
    assert_true(is_synced(JOURNAL));
    add_receipt();
}

/* ---- Syncs that fail ---- */

static void fail_a_sync(void)
{
    fail_calls("sync *", EIO);
    assert_within(SECOND, worker.store->sync_error == -EIO);
    pass(SECOND);
}

TEST(after_a_failed_sync_nothing_is_removed_and_the_copies_are_taken_back)
{
    start("queue-only: true");
    feed(1, 2);
    pass(SECOND);
    feed(3, 3);
    pass(SECOND);
    const char *checkpoint = content("journal*checkpoint");
    feed(4, 5);
    fail_a_sync();
    assert_like(logged(), "ME cannot sync files in *");
    assert_in_range(store_time_failing(worker.store), SECOND, SECOND);
    assert_false(worker.store->syncs_again);
    mend_disk();
    assert_within(SECOND, worker.store->syncs_again);
    assert_like(content("journal*checkpoint"), checkpoint);
    assert_like(files("a.*"), "a.B: 1-5");
    calls();
    end_worker();
    assert_like(calls(), "write journal*\ncut a.B*");
    assert_like(files("[aj]*"), "a.B: 1-3; journal: 1-5; journal.checkpoint");
}

TEST(the_copies_of_pins_are_taken_back_after_a_failed_sync)
{
    on("CHECK *", SILENCE);
    start("");
    put("a.B.00000001", lines(1, 1, ""));
    assert_within(5 * SECOND, count(COUNT_OFFERED) == 1 && count_files("a.R") == 0);
    put("a.B.00000002", lines(2, 2, ""));
    fail_calls("sync " JOURNAL, EIO);
    assert_within(5 * SECOND, worker.store->sync_error != 0);
    feed(3, 3);
    assert_like(files(JOURNAL), "journal: 1-3");
    end_worker();
    assert_like(files("a.R"), "a.R: 2");
    assert_like(files(JOURNAL), "journal: 1, 3");
}

TEST(copies_of_lines_that_missed_the_journal_stay_after_a_failed_sync)
{
    start("queue-only: true");
    fail_calls("write journal*", EIO);
    feed(1, 2);
    fail_a_sync();
    end_worker();
    assert_like(files("a.*"), "a.B: 1-2");
}

TEST(copies_stay_if_the_kernel_has_dropped_the_journal)
{
    start("queue-only: true");
    feed(1, 2);
    fail_a_sync();
    int fd = open(name_of(JOURNAL), O_WRONLY);
    assert_int_equal(file_write_at(fd, (struct span){"", 1}, 20), 0);
    close(fd);
    end_worker();
    assert_like(files("a.*"), "a.B: 1-2");
}

TEST(copies_that_another_process_reads_are_not_taken_back)
{
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    start("queue-only: true");
    feed(1, 2);
    fail_a_sync();
    end_worker();
    assert_like(files("a.*"), "a.B: 1-2");
}

TEST(a_followed_file_keeps_the_lines_that_came_after_the_last_good_commit)
{
    worker.setup.replay = REPLAY_CERTAIN;
    start("queue-only: true");
    feed(1, 2);
    pass(SECOND);
    feed(3, 4);
    fail_a_sync();
    feed(5, 6);
    pass(SECOND);
    assert_like(files("[aj]*"), "a.B: 1-4; journal: 1-4; journal.checkpoint");
    end_worker();
    assert_like(files("[aj]*"), "a.B: 1-2; journal: 1-2; journal.checkpoint");
}

TEST(a_journal_that_cannot_be_cut_back_keeps_the_copies_that_fill_its_gaps)
{
    worker.setup.replay = REPLAY_CERTAIN;
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "b"));
    start("queue-only: true, peer a {}, peer b {}");
    fail_calls("write journal*", EIO);
    feed(1, 1);
    mend_disk();
    feed(2, 2);
    fail_a_sync();
    end_worker();
    assert_like(files("[aj]*"), "a.B: 1-2; journal: 2; journal.checkpoint");
}

TEST(while_syncs_fail_the_backlog_is_not_copied)
{
    put("a.B.00000001", lines(1, 3, ""));
    on("CHECK 1", "431");
    on("CHECK 2", SILENCE);
    fail_calls("sync *", EIO);
    start("");
    assert_like(stored(), "3");
    assert_like(files("[aj]*"), "a.R: 1-3; journal.checkpoint");
}

TEST(a_line_that_is_on_offer_at_a_tick_gets_its_half_second_to_be_settled)
{
    start("");
    feed(1, 1);
    pass(3 * SECOND);
    calls();
    server.latency = 100 * MILLISECOND;
    feed(2, 2);
    pass(150 * MILLISECOND);
    feed(3, 3);
    pass(2 * SECOND);
    feed(4, 4);
    pass(TICK_TIME - MOMENT);
    feed(5, 5);
    pass(2 * SECOND);
    assert_int_equal(count_calls("sync *"), 0);

    on("CHECK 7", SILENCE);
    server.latency = 150 * MILLISECOND;
    feed(6, 6);
    pass(250 * MILLISECOND);
    feed(7, 7);
    assert_within(TICK_TIME, count_calls("sync journal*") == 1);
}

TEST(a_pin_that_has_moved_behind_live_entries_is_not_repeated_once_it_is_settled)
{
    put("a.R", lines(1, 1, ""));
    on("CHECK [12]", SILENCE);
    launch("max-connections: 1, max-queue-size: 1, peer a {}");
    pass(MOMENT);
    feed(2, 3);
    pass(SECOND);
    say("438 1");
    pass(SECOND);
    assert_like(after_a_crash(), "a.B: 2-3");
}

TEST(an_entry_of_a_source_that_stays_on_offer_does_not_keep_it)
{
    put("innfeed-dropped.A2000000000", lines(1, 3, " a"));
    on("CHECK *", SILENCE);
    fill_disk();
    start("max-connections: 1, max-queue-size: 1");
    mend_disk();
    assert_within(2 * SECOND, count_files("innfeed-dropped*") == 0);
    assert_like(files("[aj]*"), "a.?: 2-3; journal: 1*");
}

TEST(the_record_is_written_within_two_minutes)
{
    start("");
    feed(1, 1);
    assert_within(2 * MINUTE + 5 * SECOND, count_files("outfeed.record/outcomes*") == 1);
}

TEST(a_worker_that_ends_waits_for_its_commits_before_it_rolls_back)
{
    start("queue-only: true");
    feed(1, 2);
    task_time = MINUTE;
    pass(2 * SECOND);
    fail_calls("sync journal*", EIO);
    end_worker();
    assert_like(files("[aj]*"), "journal: 1-2; journal.checkpoint");
}

TEST(a_gap_in_the_journal_stops_no_roll_back_once_its_copies_are_synced)
{
    start("queue-only: true");
    fail_calls("write journal*", EIO);
    feed(1, 1);
    mend_disk();
    pass(2 * SECOND);
    feed(2, 2);
    fail_a_sync();
    end_worker();
    assert_like(files("a.*"), "a.B: 1");
}

TEST(an_article_that_one_peer_cannot_read_now_is_not_put_off_for_another)
{
    start("peer a { no-backlog: true }, peer b { delay: 200ms }");
    installation.articles[1].result = SPOOL_NOT_NOW;
    feed_text(lines(1, 1, " a b"));
    pass(MOMENT);
    installation.articles[1].result = SPOOL_FOUND;
    assert_within(200 * MILLISECOND, peer_counts(peer("b"))->of[COUNT_ACCEPTED] == 1);
}

TEST(a_pin_that_moves_for_one_peer_stays_where_it_is_for_another)
{
    put("innfeed-dropped.A2000000000", lines(1, 1, " a down"));
    on("CHECK *", SILENCE);
    fail_calls("create *.B*", ENOSPC);
    start("peer a {}, peer down {}");
    pass(3 * SECOND);
    assert_like(content(JOURNAL), "*g/1 <1@t> a\n");
    assert_int_equal(count_files("innfeed-dropped*"), 1);
    mend_disk();
    assert_within(2 * SECOND, count_files("innfeed-dropped*") == 0);
    assert_like(files("down.*"), "down.[BR]: 1");
}

TEST(only_the_pins_among_the_entries_on_offer_are_copied)
{
    start("");
    on("CHECK *", SILENCE);
    fail_calls("write journal*", EIO);
    feed(1, 1);
    mend_disk();
    feed(2, 2);
    pass(3 * SECOND);
    assert_like(files(JOURNAL), "journal: 2, 1");
    assert_like(after_a_crash(), "a.B: 2, 1");
}

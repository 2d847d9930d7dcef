/* The limits, and the operator's drop. */
#include "rig.h"

#define OLD " t=1799999000000"

/* Lines of 30 bytes. */
static void put_backlog(const char *name, int first, int last)
{
    put(name, lines(first, last, OLD));
}

static void drop(const char *ids, int64_t arrived_before)
{
    assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of(ids), arrived_before}));
    assert_within(SECOND, !peer_is_dropping(peer("a")));
}

TEST(a_backlog_is_cut_back_to_its_limit_once_it_is_past_the_highwater_mark)
{
    put_backlog("a.B.00000001", 100, 111);
    start("queue-only: true, backlog-limit: 300, backlog-limit-highwater: 360");
    assert_like(outcomes(), "");
    put_backlog("a.B.00000002", 112, 112);
    pass(4 * SECOND);
    assert_like(outcomes(), "dropped 3");
    assert_int_equal(count(COUNT_LOST), 3);
    assert_like(logged(), "a: dropping the oldest of its backlog*");
    assert_like(files("a.[BR]"), "a.R: 103-111");
    assert_like(calls(), "*sync a.R.new\nrename a.R.new\n*sync .\n*");
    assert_int_equal(snapshot().pending.backlog.bytes, 300);
    assert_int_equal(pending(), 10);
    end_worker();
    start("");
    assert_like(stored(), "103-112");
}

TEST(a_file_that_has_shrunk_keeps_its_time_and_its_checkpoint)
{
    put("a.B.00000001", lines(100, 199, ""));
    leap(HOUR);
    on("CHECK 182", SILENCE);
    start("backlog-limit: 280, queue-only: true");
    assert_like(files("a.R"), "a.R: 180-199");
    reload("max-connections: 1, max-queue-size: 1");
    pass(SECOND);
    end_worker();
    forget_rules();
    start("queue-only: true");
    assert_int_equal(snapshot().pending.oldest, EPOCH);
    assert_int_equal(pending(), 18);
}

TEST(a_backlog_with_a_limit_has_small_files_that_go_whole)
{
    start("queue-only: true, backlog-limit: 2000");
    for (int number = 100; number < 400; number += 10) {
        feed(number, number + 9);
        put("a.paused", "why"); /* any change that wakes it */
        peer_spill(peer("a"));
        pass(TICK_TIME);
    }
    assert_in_range(count_files("a.[BR]*"), 14, 24);
    assert_in_range(snapshot().pending.backlog.bytes, 1800, 2200);
    assert_int_equal(count_calls("create a.R.new"), 0);
}

TEST(a_backlog_that_nobody_cuts_back_has_few_files_and_descriptors)
{
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    start("queue-only: true, backlog-limit: 200");
    int descriptors = count_descriptors();
    for (int number = 100; number < 600; number += 100) {
        feed(number, number + 99);
        peer_spill(peer("a"));
        assert_in_range(count_descriptors(), descriptors, descriptors + 25);
        pass(100 * MILLISECOND);
        store_hurry(worker.store);
        pass(0);
    }
    assert_int_equal(count_files("a.B*"), 64);
}

TEST(on_a_full_disk_the_limit_frees_what_it_drops)
{
    put_backlog("a.B.00000001", 100, 199);
    fill_disk();
    launch("queue-only: true, backlog-limit: 300");
    assert_within(SECOND, strlen(content("a.R")) == 300);
    pass(MOMENT);
    assert_like(files("a.R*"), "a.R: 190-199*");
    assert_int_equal(pending(), 10);
}

TEST(a_file_that_cannot_shrink_is_tried_again_later)
{
    put_backlog("a.B.00000001", 100, 199);
    put("a.R.new", "left by a crash");
    fail_calls("sync a.R.new", EIO);
    launch("queue-only: true, backlog-limit: 300");
    pass(4 * SECOND);
    assert_int_equal(count_calls("create a.R.new"), 1);
    assert_like(files("a.R*"), "a.R: 100-199; a.R.checkpoint");
    assert_like(logged(), "*cannot free the space*");
    mend_disk();
    fail_calls("create a.R.new", EACCES);
    pass(5 * SECOND);
    mend_disk();
    assert_after(SECOND, 8 * SECOND, strlen(content("a.R")) == 300);
}

TEST(the_limit_takes_what_is_on_offer_but_lets_it_have_its_verdict)
{
    put_backlog("a.B.00000001", 100, 103);
    on("CHECK *", SILENCE);
    start("backlog-feed-first: true, max-connections: 1, max-queue-size: 2, backlog-limit: 300");
    put_backlog("a.B.00000002", 104, 120);
    pass(4 * SECOND);
    assert_like(outcomes(), "dropped 9");
    assert_like(files("a.[BR]"), "a.R: 111-120");
    say("238 100");
    say("431 101");
    assert_like(outcomes(), "accepted 1, dropped 10");
}

TEST(a_limit_drops_a_bounded_number_in_a_turn)
{
    put("a.B.00000001", lines(1, 17000, ""));
    launch("queue-only: true, backlog-limit: 100");
    assert_within(0, count(COUNT_DROPPED) > 0);
    assert_in_range(count(COUNT_DROPPED), 16000, 16384 - 256);
    assert_within(0, count(COUNT_DROPPED) > 16990);
}

TEST(max_age_drops_from_the_backlog_and_from_memory)
{
    put("a.B.00000001", "g/1 <1@t> t=1800000000000\ng/2 <2@t> t=1800000001000\n");
    start("initial-sleep: 1h, max-age: 8");
    feed(3, 3);
    pass(3 * SECOND);
    assert_like(outcomes(), "");
    pass(TICK_TIME);
    assert_like(outcomes(), "dropped 1");
    assert_after(4500 * MILLISECOND + 1, 5 * SECOND, pending() == 0);
    assert_like(logged(), "a: dropping *max-age*");
    assert_like(files("a.*"), "");
}

TEST(max_age_drops_while_the_peer_is_held)
{
    put("a.B.00000001", "g/1 <1@t> t=1800000000000\ng/2 <2@t> t=1800000010000\n");
    leap(10 * SECOND);
    launch("queue-only: true, max-age: 5");
    feed(3, 3);
    pass(5 * SECOND);
    assert_like(outcomes(), "dropped 1");
    pass(3 * SECOND);
    assert_like(outcomes(), "dropped 3");
    assert_like(logged(), "a: dropping the oldest*");
}

TEST(max_age_takes_what_is_on_offer_or_deferred_in_memory)
{
    start("max-age: 3, no-backlog: true");
    on("CHECK 1", SILENCE);
    on("CHECK 2", "431");
    feed(1, 2);
    assert_after(3 * SECOND + 1, 4 * SECOND, count(COUNT_DROPPED) == 1);
    assert_like(logged(), "a: dropping *");
    say("close");
    assert_like(outcomes(), "dropped 2");
}

TEST(an_old_entry_is_dropped_rather_than_offered)
{
    put("a.B.00000001", format("g/1 <1@t>\n%sg/6000 <6000@t>\n", lines(2, 5000, OLD)));
    launch("max-age: 100");
    assert_within(MOMENT, count(COUNT_DROPPED) > 0);
    assert_int_equal(count(COUNT_DROPPED), 4096);
    pass(MOMENT);
    assert_like(stored(), "1, 6000");
}

TEST(a_drop_of_all_takes_every_kind_of_entry)
{
    put("a.B.00000001", lines(1, 5, ""));
    put("a.D.00000002", lines(6, 7, " r=1800000100000"));
    put("a.H.00000003", lines(8, 9, " o=1"));
    on("CHECK *", SILENCE);
    start("max-connections: 1, max-queue-size: 2");
    feed(10, 11);
    put("a.B.00000004", lines(12, 12, ""));
    fill_disk();
    drop("", 0);
    assert_like(outcomes(), "dropped 12");
    assert_int_equal(count(COUNT_LOST), 0);
    assert_int_equal(peer_drop_error(peer("a")), 0);
    assert_like(files("a.[BDHR]"), "");
    forget_rules();
    feed(13, 13);
    assert_within(MOMENT, count(COUNT_ACCEPTED) == 1);
}

TEST(a_drop_spares_what_arrives_meanwhile_and_works_a_little_at_a_time)
{
    put("a.B.00000001", lines(1, 9000, ""));
    start("queue-only: true");
    reload("");
    assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of("")}));
    feed(9001, 9001);
    assert_in_range(count(COUNT_DROPPED), 7000, 8192 - 256);
    assert_within(0, count(COUNT_DROPPED) == 9000);
    pass(MOMENT);
    assert_like(stored(), "9001");
}

TEST(a_drop_of_some_ids_takes_those_and_keeps_the_order_of_the_rest)
{
    put("a.B.00000001", lines(1, 5, ""));
    put("a.B.00000002", lines(6, 6, ""));
    put("a.B.00000003", lines(7, 8, ""));
    on("CHECK [23]", SILENCE);
    start("backlog-feed-first: true, max-connections: 1, max-queue-size: 2");
    feed(9, 11);
    forget_rules();
    peer_set_pause(peer("a"), "why");
    drop("<3@t>  <5@t> <6@t> <10@t> <3@t> <7@T>", 0);
    assert_like(outcomes(), "accepted 1, dropped 4");
    assert_int_equal(peer_drop_error(peer("a")), 0);
    assert_int_equal(pending(), 6);
    pass(SECOND);
    assert_true(is_synced("a.R"));
    end_worker();
    remove_file("a.paused");
    start("backlog-feed-first: true, max-connections: 1");
    assert_like(stored(), "1-2, 4, 7-9, 11");
    assert_like(outcomes(), "accepted 6");
}

TEST(a_drop_by_age_frees_the_space_on_a_full_disk)
{
    put("a.B.00000001",
        format("%s%s", lines(1000, 9999, OLD), "g/1 <1@t> t=1799999000001\ng/2 <2@t>"));
    start("queue-only: true");
    assert_int_equal(snapshot().pending.oldest, EPOCH - 1000 * SECOND);
    fill_disk();
    drop("", EPOCH - 1000 * SECOND + MILLISECOND);
    assert_like(outcomes(), "dropped 9000");
    assert_like(content("a.*"), "g/1 <1@t> t=1799999000001\ng/2 <2@t>");
    assert_int_equal(snapshot().pending.backlog.bytes, 35);
    assert_int_equal(snapshot().pending.oldest, EPOCH - 1000 * SECOND + MILLISECOND);
    assert_like(calls(), "*write a.B*sync a.B*write a.B*cut a.B*");
    drop("", EPOCH + SECOND);
    assert_like(outcomes(), "dropped 9002");
    assert_like(files("a.*"), "");
    calls();
    assert_within(TICK_TIME, count_calls("sync .") == 1);
}

TEST(a_small_gap_is_only_blanked_and_the_file_keeps_its_age)
{
    put("a.B.00000001", lines(100, 199, ""));
    start("queue-only: true");
    drop("<150@t>", 0);
    assert_int_equal(strlen(content("a.*")), 1400);
    assert_like(files("a.*"), "a.B: 100-149, 151-199");
    assert_in_range(snapshot().pending.oldest, EPOCH + 1, EPOCH + MILLISECOND);
    calls();
    drop("<1@t>", 0);
    assert_int_equal(count_calls("write a.*"), 1);
}

TEST(a_drop_in_many_files_holds_few_descriptors)
{
    for (int number = 100; number < 200; number++)
        put(format("a.B.%08x", number),
            format("%s%s", lines(number, number, OLD), lines(1, 1, "")));
    start("queue-only: true");
    int descriptors = count_descriptors();
    assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of(""), EPOCH}));
    assert_within(
        SECOND, (assert_true(count_descriptors() < descriptors + 20), count(COUNT_DROPPED) == 100));
}

TEST(a_batch_that_we_may_not_write_is_copied_for_a_drop)
{
    put("a.B.00000001", lines(1, 3, ""));
    start("queue-only: true");
    fail_calls("reopen a.B.00000001", EACCES);
    drop("<2@t>", 0);
    assert_like(files("a.*"), "a.B: 1, 3");
    fill_disk();
    drop("<3@t>", 0);
    assert_int_equal(peer_drop_error(peer("a")), -ENOSPC);
    assert_like(files("a.*"), "a.B: 1, 3");
    assert_like(outcomes(), "dropped 1");
}

TEST(a_drop_that_cannot_read_or_write_says_so_and_counts_nothing)
{
    static const char *const faults[] = {"write a.B*", "read a.B*", "open a.B*", "reopen a.B*"};
    put("a.B.00000001", lines(1, 3, ""));
    start("queue-only: true");
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        fail_calls(faults[i], EIO);
        drop("<1@t> <2@t> <3@t>", 0);
        assert_int_equal(peer_drop_error(peer("a")), -EIO);
        mend_disk();
    }
    put("a.B.00000002", lines(4, 4, ""));
    fail_calls("open a.B.00000002", EIO);
    drop("<1@t>", 0);
    assert_int_equal(peer_drop_error(peer("a")), -EIO);
    assert_like(outcomes(), "");
    assert_like(files("a.*"), "a.B: 1-3; a.B: 4");
}

TEST(a_drop_of_some_waits_until_the_copies_from_the_r_file_are_safe)
{
    for (int sync_fails = 0; sync_fails <= 1; sync_fails++) {
        put("a.R", lines(1, 3, ""));
        on("CHECK *", SILENCE);
        start("max-connections: 1, max-queue-size: 1");
        if (sync_fails)
            fail_calls("sync a.B*", EIO);
        drop("<3@t>", 0);
        assert_int_equal(peer_drop_error(peer("a")), sync_fails ? -EIO : 0);
        assert_like(calls(), sync_fails ? "*write a.B*" : "*write a.B*sync a.B*write a.R\n*");
        assert_int_equal(count(COUNT_DROPPED), !sync_fails);
        end_worker();
    }
}

TEST(a_stop_ends_a_drop_where_it_is)
{
    for (int has_begun = 0; has_begun <= 1; has_begun++) {
        put("a.B.00000001", lines(1, 9000, OLD));
        start("queue-only: true");
        assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of(""), EPOCH}));
        assert_within(SECOND, !has_begun || count(COUNT_DROPPED) > 0);
        master_enter(worker.master, PHASE_FINISHING);
        int64_t dropped = count(COUNT_DROPPED);
        assert_int_equal(peer_drop_error(peer("a")), -ECANCELED);
        pass(SECOND);
        assert_int_equal(count(COUNT_DROPPED), dropped);
        assert_like(files("a.*"), format("a.B: %d-9000", (int)dropped + 1));
        end_worker();
    }
}

TEST(a_worker_may_end_in_the_middle_of_a_drop)
{
    for (int steps = 1; steps < 14; steps++) {
        put("a.B.00000001", format("%s%s", lines(1, 300, OLD), lines(301, 302, "")));
        start("queue-only: true");
        assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of("<9@t>")}));
        assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of(""), EPOCH}));
        int end = turns + steps;
        assert_within(SECOND, turns == end);
        end_worker();
        assert_like(files("a.*"), "a.B: *30[12]");
    }
}

TEST(a_drop_leaves_our_entries_to_the_process_that_has_the_backlog)
{
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    start("no-backlog: true");
    on("CHECK *", SILENCE);
    feed(1, 2);
    assert_false(peer_begin_drop(peer("a"), (struct drop_order){span_of("")}));
    assert_like(files("a.*"), "a.B: 1-2");
    assert_false(is_locked("a.B*"));
}

TEST(a_live_entry_that_is_dropped_among_others_stays_dropped_after_a_crash)
{
    start("initial-sleep: 1h");
    feed(1, 3);
    pass(SECOND);
    fail_calls("create a.B*", ENOSPC);
    drop("<2@t>", 0);
    pass(SECOND);
    end_worker();
    mend_disk();
    start("");
    assert_like(stored(), "1, 3");
}

TEST(a_drop_keeps_junk_for_the_operator_and_leaves_the_backlog_in_order)
{
    put("a.R", format("junk\n%s", lines(1, 3, "")));
    start("queue-only: true");
    drop("<2@t>", 0);
    assert_like(content(STORE_UNREADABLE), "junk\n");
    assert_int_equal(backlog_taken(peer_backlog(peer("a"))), 0);
}

TEST(a_drop_does_a_bounded_amount_of_work_in_a_turn)
{
    struct text text = {0};
    for (int number = 1000; number < 3000; number++)
        text_add_string(&text, lines(number, number, number % 2 == 0 ? OLD : ""));
    put("a.B.00000001", text.data);
    text_free(&text);
    for (int number = 2; number < 100; number++)
        put_backlog(format("a.B.%08x", number), number, number);
    start("queue-only: true");
    assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of(""), EPOCH}));
    assert_within(SECOND, count(COUNT_DROPPED) > 0);
    assert_in_range(count(COUNT_DROPPED), 200, 256);
    assert_within(SECOND, count(COUNT_DROPPED) > 1000);
    assert_in_range(count(COUNT_DROPPED), 1001, 1032);
}

TEST(a_drop_takes_what_is_recovered_meanwhile_and_ends_the_wait_for_copies)
{
    put("a.R", lines(1, 3, ""));
    on("CHECK *", SILENCE);
    start("max-connections: 1, max-queue-size: 1");
    fail_calls("create a.B*", ENOSPC);
    put("innfeed-dropped.A2000000000", lines(4, 5, " a"));
    scanner_scan_now(worker.scanner);
    task_time = MILLISECOND;
    drop("", 0);
    assert_like(outcomes(), "dropped 5");
}

TEST(a_drop_of_all_does_not_wait_for_the_sync_of_what_it_drops)
{
    put("a.R", lines(1, 3, ""));
    on("CHECK 1", "431");
    on("CHECK [23]", SILENCE);
    start("");
    peer_retry_now(peer("a"));
    put("a.B.00000001", lines(4, 5, ""));
    on("CHECK 4", "431");
    fail_calls("sync a.D*", EIO);
    pass(4 * SECOND);
    drop("", 0);
    assert_int_equal(pending(), 0);
}

TEST(a_limit_removes_no_file_before_what_was_put_off_from_it_is_synced)
{
    put_backlog("a.B.00000001", 100, 101);
    on("CHECK 100", "431");
    task_time = 2 * SECOND;
    launch("backlog-limit: 300");
    assert_within(10 * SECOND, count_files("a.D*") == 1);
    reload("backlog-limit: 300, queue-only: true");
    put_backlog("a.B.7fffffff", 102, 140);
    backlog_notice(peer_backlog(peer("a")), "a.B.7fffffff");
    peer_wake(peer("a"));
    pass(SECOND);
    assert_false(is_synced("a.D*"));
    assert_like(files("a.R"), "a.R: 100-101");
    assert_within(4 * SECOND, pending() <= 10);
}

TEST(a_deferred_entry_in_memory_is_dropped_as_soon_as_it_is_past_max_age)
{
    start("max-age: 3, no-backlog: true");
    on("CHECK 1", "431");
    feed(1, 1);
    assert_after(3 * SECOND + 1, 4 * SECOND, count(COUNT_DROPPED) == 1);
}

TEST(the_peer_is_fed_at_once_after_a_drop)
{
    put("a.B.00000001", lines(1, 3, ""));
    on("CHECK *", SILENCE);
    start("");
    forget_rules();
    assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of("<2@t>")}));
    assert_within(2 * MOMENT, count(COUNT_ACCEPTED) == 2);
}

TEST(a_worker_may_end_while_a_batch_is_copied_for_a_drop)
{
    put("a.B.00000001", lines(1, 3, ""));
    start("queue-only: true");
    fail_calls("reopen a.B.00000001", EACCES);
    assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of("<2@t>")}));
    assert_within(SECOND, count_files("a.B*.new") == 1);
    calls();
    end_worker();
    assert_int_equal(count_calls("rename a.*"), 0);
    assert_like(files("a.*"), "a.B: 1-3");
}

TEST(a_drop_blanks_many_lines_with_each_write)
{
    put_backlog("a.B.00000001", 1000, 1999);
    start("queue-only: true");
    drop("", EPOCH);
    assert_like(outcomes(), "dropped 1000");
    assert_in_range(count_calls("write a.B*"), 1, 8);
}

TEST(entries_that_are_saved_during_a_drop_do_not_go_to_a_file_that_it_rewrites)
{
    for (int steps = 0; steps < 8; steps++) {
        start("queue-only: true");
        feed(1000, 1999);
        peer_spill(peer("a"));
        leap(SECOND);
        feed(2000, 2000);
        peer_spill(peer("a"));
        assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of(""), clock_now()}));
        int end = turns + steps;
        assert_within(SECOND, turns >= end);
        feed(2001, 2001);
        peer_spill(peer("a"));
        pass(SECOND);
        feed(2002, 2002);
        peer_spill(peer("a"));
        assert_int_equal(pending(), 3);
        drop("", 0);
        assert_like(outcomes(), "dropped 1003");
        assert_int_equal(count_files(STORE_UNREADABLE), 0);
        pass(SECOND);
        end_worker();
    }
}

TEST(a_stop_leaves_the_result_of_a_finished_drop_alone_and_cancels_one_that_waits)
{
    for (int has_finished = 0; has_finished <= 1; has_finished++) {
        start("queue-only: true");
        assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of("")}));
        assert_within(SECOND, !has_finished || !peer_is_dropping(peer("a")));
        master_enter(worker.master, PHASE_FINISHING);
        assert_false(peer_is_dropping(peer("a")));
        assert_int_equal(peer_drop_error(peer("a")), has_finished ? 0 : -ECANCELED);
        end_worker();
    }
}

TEST(both_the_commit_and_the_closing_of_gaps_hear_of_a_failed_sync)
{
    put("a.B.00000001", format("%s%s", lines(100, 199, OLD), lines(1, 2, "")));
    start("queue-only: true");
    lose_writes("a.B*");
    drop("", EPOCH);
    pass(SECOND);
    assert_like(logged(), "*cannot free the space*");
    assert_int_equal(count_calls("cut a.B*"), 0);
    assert_int_equal(worker.store->sync_error, -EIO);
}

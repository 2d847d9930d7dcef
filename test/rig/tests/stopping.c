/* How a worker stops. */
#include "rig.h"

static void start_successor(void)
{
    pass(MILLISECOND);
    store_join(other_process(), 0, "");
}

TEST(a_stop_with_nothing_pending_leaves_no_journal)
{
    start("");
    feed(1, 1);
    stop(STOP_SOON);
    assert_within(MOMENT, worker.has_stopped);
    assert_like(heard(), "CHECK 1, TAKETHIS 1, QUIT");
    assert_like(files("[aj]*"), "");
}

TEST(a_stop_at_once_saves_and_syncs_all_that_is_pending)
{
    start("max-connections: 1, max-queue-size: 2");
    on("CHECK 1", "431");
    on("CHECK [23]", SILENCE);
    feed(1, 5);
    pass(MOMENT);
    stop(STOP_AT_ONCE);
    assert_within(MOMENT, worker.has_stopped);
    assert_like(files("[aj]*"), "a.B: 4-5, 2-3; a.D: 1");
    assert_true(is_synced("a.*"));
    assert_false(is_locked("a.B*"));
    assert_like(calls(), "*sync a.B*remove journal*");
    assert_int_equal(server.connections, 0);
}

TEST(a_stop_now_finishes_only_what_is_in_flight)
{
    start("max-connections: 1, max-queue-size: 2");
    feed(1, 5);
    stop(STOP_NOW);
    stop(STOP_SOON);
    assert_within(MOMENT, worker.has_stopped);
    assert_like(stored(), "1-2");
    assert_like(files("a.*"), "a.B: 3-5");
}

TEST(what_is_in_flight_gets_shutdown_timeout)
{
    start("shutdown-timeout: 6");
    on("CHECK *", SILENCE);
    feed(1, 1);
    stop(STOP_NOW);
    pass(SECOND);
    stop(STOP_NOW);
    assert_after(5 * SECOND, 5 * SECOND + MOMENT, worker.has_stopped);
}

TEST(a_stop_soon_goes_on_for_half_of_shutdown_timeout)
{
    server.latency = 50 * MILLISECOND;
    start("shutdown-timeout: 6, max-connections: 1, max-queue-size: 1");
    feed(1, 100);
    stop(STOP_SOON);
    assert_after(3 * SECOND, 3200 * MILLISECOND, worker.has_stopped);
    assert_in_range(count(COUNT_ACCEPTED), 29, 31);
}

TEST(a_stop_can_be_made_more_urgent)
{
    start("");
    on("CHECK *", SILENCE);
    feed(1, 1);
    stop(STOP_WHEN_DONE);
    pass(MINUTE + 10 * MILLISECOND);
    assert_false(worker.has_stopped);
    stop(STOP_AT_ONCE);
    assert_within(10 * MILLISECOND, worker.has_stopped);
}

TEST(a_successor_gets_the_backlog_within_a_second)
{
    start("max-connections: 1, max-queue-size: 1");
    on("CHECK 1", SILENCE);
    feed(1, 2);
    stop(STOP_SOON);
    pass(MOMENT);
    start_successor();
    pass(2 * MOMENT);
    assert_like(files("a.*"), "a.B: 2");
    assert_after(SECOND - 2 * MOMENT, SECOND, worker.has_stopped);
}

TEST(a_stop_when_done_heeds_no_successor_and_waits_for_deferrals)
{
    start("defer-time: 3");
    once("CHECK 1", "431");
    feed(1, 1);
    stop(STOP_WHEN_DONE);
    start_successor();
    assert_after(3 * SECOND, 4 * SECOND, worker.has_stopped);
    assert_like(stored(), "1");
}

TEST(a_stop_when_done_gives_a_down_peer_three_tries)
{
    on("connect *", "close");
    put("a.B.00000001", lines(1, 1, ""));
    launch("");
    stop(STOP_WHEN_DONE);
    assert_within(2 * SECOND, worker.has_stopped);
    assert_int_equal(server.dials, 3);
}

TEST(a_stop_when_done_waits_five_seconds_for_a_claim)
{
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    launch("backlog-feed-first: true");
    stop(STOP_WHEN_DONE);
    assert_after(5 * SECOND, 5 * SECOND + MOMENT, worker.has_stopped);
}

TEST(a_stop_soon_waits_for_no_peer_that_cannot_be_fed)
{
    static const char *const cases[][3] = {{"queue-only: true", "", ""},
                                           {"", "connect *", "close"},
                                           {"", "CHECK *", "431"},
                                           {"delay: 1h", "", ""}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        on(cases[i][1], cases[i][2]);
        start(cases[i][0]);
        feed(1, 100);
        pass(MOMENT);
        stop(STOP_SOON);
        assert_within(MOMENT, worker.has_stopped);
        end_worker();
        forget_rules();
    }
}

TEST(a_stop_soon_right_after_the_start_still_sends_the_backlog)
{
    put("a.B.00000001", lines(1, 2, ""));
    put("a.B.00000002", lines(3, 4, ""));
    task_time = 20 * MILLISECOND;
    launch("");
    stop(STOP_SOON);
    assert_within(SECOND, worker.has_stopped);
    assert_like(stored(), "1-4");
}

TEST(a_stop_soon_waits_for_a_claim_only_with_live_entries)
{
    for (int has_entries = 0; has_entries <= 1; has_entries++) {
        assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
        launch("");
        feed(1, has_entries);
        stop(STOP_SOON);
        assert_after(2 * SECOND * has_entries, 2 * SECOND * has_entries + MOMENT,
                     worker.has_stopped);
        end_worker();
    }
    assert_like(stored(), "1");
}

TEST(lines_that_come_as_the_input_closes_are_saved_too)
{
    start("");
    worker.holds_input = true;
    stop(STOP_NOW);
    pass(SECOND);
    feed(1, 2);
    assert_false(worker.has_stopped);
    worker.holds_input = false;
    assert_within(MOMENT, worker.has_stopped);
    assert_like(files("[aj]*"), "a.B: 1-2");
    assert_true(is_synced("a.*"));
}

TEST(a_stop_holds_the_backlog_to_its_limit)
{
    start("initial-sleep: 1h, backlog-limit: 300");
    feed(100, 199);
    stop(STOP_AT_ONCE);
    assert_within(MOMENT, worker.has_stopped);
    assert_in_range(pending(), 1, 10);
}

TEST(on_a_full_disk_a_stop_waits_only_for_lines_that_are_in_no_file)
{
    start("initial-sleep: 1h");
    feed(1, 1);
    fill_disk();
    stop(STOP_AT_ONCE);
    assert_within(MOMENT, worker.has_stopped);
    assert_like(files("[aj]*"), "journal: 1; journal.checkpoint");
}

TEST(on_a_full_disk_a_stop_goes_on_sending)
{
    on("connect *", "close");
    start("max-reconnect-time: 1");
    fill_disk();
    feed(1, 3);
    stop(STOP_AT_ONCE);
    assert_after(SECOND, 2 * SECOND,
                 master_services(worker.master)->phase == PHASE_RUNNING &&
                     clock_now() > EPOCH + 5 * SECOND);
    pass(MINUTE);
    assert_false(worker.has_stopped);
    assert_like(logged(), "*ME: cannot stop before its articles can be saved*");
    forget_rules();
    assert_within(3 * SECOND, worker.has_stopped);
    assert_like(stored(), "1-3");
}

TEST(a_stop_that_has_waited_for_room_ends_when_there_is_some)
{
    for (int is_input = 0; is_input <= 1; is_input++) {
        start("queue-only: true");
        fill_disk();
        feed(1, 1);
        store_note_write(worker.store, -ENOSPC);
        worker.holds_input = is_input;
        stop(STOP_NOW);
        pass(10 * SECOND);
        assert_int_equal(master_services(worker.master)->phase, PHASE_RUNNING);
        mend_disk();
        worker.holds_input = false;
        assert_within(SECOND, worker.has_stopped);
        assert_like(files("j*"), "");
        end_worker();
    }
}

TEST(a_stop_whose_input_cannot_be_saved_goes_on_sending)
{
    put("a.B.00000001", lines(1, 3, ""));
    launch("");
    worker.holds_input = true;
    stop(STOP_AT_ONCE);
    for (int step = 0; step < 6; step++) {
        store_note_write(worker.store, -ENOSPC);
        pass(SECOND / 2);
    }
    assert_like(stored(), "1-3");
    worker.holds_input = false;
    assert_within(SECOND, worker.has_stopped);
}

TEST(after_a_failed_sync_a_stop_leaves_the_journal)
{
    for (enum replay replay = REPLAY_NOTHING; replay <= REPLAY_CERTAIN; replay++) {
        worker.setup.replay = replay;
        start("initial-sleep: 1h");
        feed(1, 1);
        fail_calls("sync *", EIO);
        pass(SECOND);
        feed(2, 2);
        stop(STOP_AT_ONCE);
        assert_within(MOMENT, worker.has_stopped);
        assert_like(files("j*"), "journal: 1*; journal.checkpoint");
        end_worker();
        mend_disk();
    }
}

TEST(in_a_refuge_a_stop_in_strict_order_leaves_its_journals_name)
{
    worker.setup.is_in_refuge = true;
    for (int lines = 0; lines <= 1; lines++) {
        start("backlog-feed-first: true, max-connections: 1");
        feed(1, lines);
        stop(STOP_NOW);
        assert_within(MOMENT, worker.has_stopped);
        assert_like(files("[aj]*"), lines == 0 ? "" : "journal: 1; journal.checkpoint");
        end_worker();
    }
}

TEST(a_stop_when_done_gives_quit_no_more_than_shutdown_timeout)
{
    start("shutdown-timeout: 0.3");
    on("QUIT", SILENCE);
    stop(STOP_WHEN_DONE);
    assert_after(300 * MILLISECOND, 400 * MILLISECOND, worker.has_stopped);
}

TEST(a_stop_commits_again_for_lines_that_come_during_its_last_commit)
{
    start("");
    task_time = 100 * MILLISECOND;
    feed(1, 1);
    stop(STOP_AT_ONCE);
    assert_within(SECOND, is_synced("a.B*"));
    pass(MOMENT);
    feed(2, 2);
    peer_spill(peer("a"));
    stop(STOP_AT_ONCE);
    assert_within(SECOND, worker.has_stopped);
    assert_true(is_synced("a.B*"));
}

TEST(a_stop_that_makes_room_feeds_steadily_and_keeps_its_journal)
{
    on("CHECK 1", "431");
    start("");
    worker.holds_input = true;
    stop(STOP_AT_ONCE);
    pass(MOMENT);
    fill_disk();
    feed(1, 1);
    worker.holds_input = false;
    pass(5 * SECOND);
    int dials = server.dials;
    pass(20 * SECOND);
    assert_true(server.dials == dials && server.connections == 1);
    assert_int_equal(count_files("journal*checkpoint"), 1);
}

TEST(what_is_dropped_while_the_last_commit_is_slow_does_not_come_back)
{
    put("a.paused", "why");
    start("no-backlog: true");
    fail_calls("create a.B*", EACCES);
    worker.holds_input = true;
    stop(STOP_NOW);
    pass(SECOND);
    task_time = 5 * SECOND;
    feed(1, 2);
    worker.holds_input = false;
    pass(SECOND);
    peer_set_pause(peer("a"), NULL);
    assert_within(30 * SECOND, worker.has_stopped);
    assert_like(outcomes(), "dropped 2");
    end_worker();
    task_time = 0;
    mend_disk();
    start("");
    assert_like(stored(), "");
}

TEST(a_stop_that_has_made_room_keeps_its_journal_for_the_input_that_is_left)
{
    start("");
    worker.holds_input = true;
    stop(STOP_NOW);
    pass(MOMENT);
    fill_disk();
    feed(1, 1);
    worker.holds_input = false;
    assert_after(SECOND, 3 * SECOND, count(COUNT_ACCEPTED) == 1);
    assert_within(3 * SECOND, worker.has_stopped);
    assert_like(files("[aj]*"), "");
}

TEST(in_a_refuge_a_peer_that_waits_with_no_backlog_does_not_keep_a_stop_from_ending)
{
    worker.setup.is_in_refuge = true;
    start("no-backlog: true, backlog-feed-first: true");
    fill_disk();
    feed(1, 1);
    pass(SECOND);
    mend_disk();
    assert_within(2 * SECOND, count_files("a.B*") == 1);
    stop(STOP_NOW);
    assert_within(2 * SECOND, worker.has_stopped);
}

TEST(a_stop_that_has_to_wait_makes_one_file_a_second_at_most)
{
    start("queue-only: true");
    for (int number = 1; number <= 10; number++) {
        feed(number, number);
        master_enter(worker.master, PHASE_CLOSED);
        pass(MOMENT);
    }
    assert_in_range(count_files("a.B*"), 1, 2);
}

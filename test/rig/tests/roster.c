/* Which peers there are, how lines reach them, and who has their backlogs. */
#include "rig.h"

static int64_t received(const char *name)
{
    return peer_counts(peer(name))->of[COUNT_RECEIVED];
}

TEST(a_line_reaches_each_peer_that_it_names_once)
{
    start("peer a {}, peer b {}");
    feed_text("g/1 <1@t> a b A\ng/2 <2@t> a b A\ng/3 <3@t> b\ng/4 <4@t> a\n");
    assert_true(received("a") == 3 && received("b") == 3);
    assert_like(content("journal*0"),
                "#*\ng/1 <1@t> a b\ng/2 <2@t> a b\ng/3 <3@t> b\ng/4 <4@t> a\n");
    assert_int_equal(fanout_entries(master_fanout(worker.master)), 6);
    assert_int_equal(master_snapshot(worker.master).lines, 4);
    assert_int_equal(fanout_first_input(master_fanout(worker.master)), clock_now());
    pass(SECOND);
    feed(5, 5);
    assert_int_equal(fanout_first_input(master_fanout(worker.master)), clock_now() - SECOND);
}

TEST(what_is_malformed_is_counted_and_kept_and_spoils_nothing_else)
{
    start("");
    feed_text("g/1 <1@t> a b/c\ng/2 <2@t> a b/c\ng/3 <3@t> b/c\njunk\ng/4 <4@t\n");
    assert_like(content("journal*0"), "#*\ng/1 <1@t> a\ng/2 <2@t> a\n");
    assert_int_equal(master_snapshot(worker.master).malformed, 5);
    assert_like(content(STORE_UNREADABLE), "g/4 <4@t\n");
    assert_like(logged(),
                "stdin: passing over a malformed line: *no peer's name: \"a b/c\"\n*are kept in*");
}

TEST(the_file_of_unreadable_lines_stops_growing_at_ten_megabytes)
{
    start("");
    put(STORE_UNREADABLE, "");
    assert_int_equal(truncate(STORE_UNREADABLE, 10000000 - 1), 0);
    feed_text("<1\n<2\n<3\n");
    assert_int_equal(count_calls("write " STORE_UNREADABLE), 1);
}

TEST(a_line_may_name_4096_peers)
{
    start("");
    struct text names = {0};
    for (int count = 0; count < 4096; count++)
        text_add_string(&names, "  a");
    feed_text(format("g/1 <1@t>%s\ng/2 <2@t>%s a\n", names.data, names.data));
    assert_int_equal(received("a"), 1);
    assert_like(logged(), "*more than 4096 peers*");
    text_free(&names);
}

TEST(at_most_4096_unconfigured_peers_are_kept)
{
    start("");
    size_t place;
    struct roster *roster = master_roster(worker.master);
    for (int number = 1; number <= 4097; number++) {
        assert_int_equal(roster_admit(roster, span_of(format("p%d", number)), &place),
                         number <= 4096);
        if (number == 10)
            reload("");
    }
}

TEST(an_unconfigured_peer_keeps_everything_whatever_the_defaults_say)
{
    start("no-backlog: true, backlog-limit: 10, max-age: 1, peer b {}");
    feed(1, 3);
    pass(5 * SECOND);
    assert_like(logged(), "ME unconfigured peer a*");
    assert_false(fanout_feeds(master_fanout(worker.master), span_of("a")));
    assert_true(fanout_feeds(master_fanout(worker.master), span_of("b")));
    assert_true(peer_begin_drop(peer("a"), (struct drop_order){span_of("<2@t>")}));
    pass(2 * SECOND);
    assert_like(files("a.*"), "a.B: 1, 3");
    reload("");
    assert_within(MOMENT, pending() == 0);
}

TEST(dynamic_peers_are_fed_as_they_are_named)
{
    put("c.B.00000001", lines(5, 5, ""));
    start("dynamic-peers: true, peer b {}");
    assert_like(files("c.*"), "");
    feed(1, 1);
    assert_within(MOMENT, snapshot().is_claimed && pending() == 0);
    assert_false(fanout_feeds(master_fanout(worker.master), span_of("innfeed!")));
}

TEST(files_name_peers_unless_another_process_has_them)
{
    put("b.B.00000001", lines(1, 1, ""));
    put("c.B.00000001", lines(1, 1, ""));
    put("c.B.00000002", lines(1, 1, ""));
    put("d.paused", "why");
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "c"));
    worker.setup.only_configured = true;
    start("");
    assert_null(peer("b"));
    end_worker();
    worker.setup.only_configured = false;
    start("");
    assert_true(peer("b") != NULL && peer("c") == NULL && peer("d") == NULL);
    end_other_process();
    assert_within(33 * SECOND, peer("c") != NULL);
}

TEST(a_name_is_whole_if_no_other_starts_with_it)
{
    start("peer a {}, peer AB {}");
    const struct fanout *fanout = master_fanout(worker.master);
    assert_true(fanout_is_whole_name(fanout, span_of("ab")));
    assert_false(fanout_is_whole_name(fanout, span_of("a")) ||
                 fanout_is_whole_name(fanout, span_of("c")));
}

static const char *configure_crowd(int size)
{
    const char *configuration = "initial-connections: 0, peer a {}";
    for (int number = 1; number < size; number++)
        configuration = format("%s, peer p%d {}", configuration, number);
    return configuration;
}

TEST(a_burst_for_a_crowd_of_peers_is_gathered)
{
    start(configure_crowd(100));
    struct fanout *fanout = master_fanout(worker.master);
    const char *others = "";
    for (int number = 2; number < 100; number++)
        others = format("%s p%d", others, number);
    feed(1, 1);
    pass(MOMENT);
    heard();
    struct origin origin = {"stdin", HOME_JOURNAL};
    fanout_add_text(fanout, span_of(format("g/2 <2@t> a%s", others)), clock_now(), origin);
    assert_false(fanout_gather(fanout));
    for (int count = 2; count <= 400; count++) {
        fanout_add_text(fanout, span_of("g/3 <3@t> p1"), clock_now(), origin);
        assert_int_equal(fanout_gather(fanout), count < 400);
    }
    fanout_save(fanout);
    peer_run(peer("a"));
    assert_like(heard(), "");
    fanout_flush(fanout);
    assert_like(heard(), "CHECK 2");
}

/* ---- Claims ---- */

TEST(hundreds_of_backlogs_are_claimed_a_few_at_a_time)
{
    launch(configure_crowd(250));
    assert_true(peer_snapshot(peer("p199")).is_claimed && !peer_snapshot(peer("p200")).is_claimed);
    assert_within(0, peer_snapshot(peer("p249")).is_claimed);
}

TEST(live_entries_wait_two_seconds_for_the_claim)
{
    put("a.B.00000001", lines(1, 1, ""));
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    launch("");
    feed(2, 2);
    assert_like(status(), "waiting: another outfeed has yet to hand over the backlog");
    assert_after(2 * SECOND, 2 * SECOND, server.dials == 1);
    pass(10 * SECOND);
    assert_like(stored(), "2");
    assert_like(status(), "idle: another outfeed sends the backlog");
    end_other_process();
    assert_within(TICK_TIME + MOMENT, pending() == 0);
}

TEST(a_claim_that_is_free_soon_after_the_start_is_taken_at_once)
{
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    launch("");
    pass(1100 * MILLISECOND);
    put("a.B.00000001", lines(1, 1, ""));
    end_other_process();
    assert_within(MOMENT, count(COUNT_ACCEPTED) == 1);
}

TEST(an_empty_backlog_is_left_to_whoever_has_it)
{
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    start("");
    end_other_process();
    pass(5 * SECOND);
    assert_false(snapshot().is_claimed);
    put("a.H.00000001", lines(1, 1, " o=1"));
    assert_within(4 * SECOND, snapshot().is_claimed);
}

TEST(a_stopping_worker_claims_nothing)
{
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    launch("");
    master_enter(worker.master, PHASE_FINISHING);
    end_other_process();
    pass(SECOND);
    assert_false(snapshot().is_claimed);
}

TEST(files_are_offered_to_the_process_that_has_the_backlog)
{
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    start("queue-only: true");
    feed(1, 1);
    pass(SECOND);
    assert_true(is_locked("a.B*"));
    assert_within(TICK_TIME, !is_locked("a.B*"));
    for (int number = 2; number <= 9; number++) {
        feed(number, number);
        pass(SECOND);
    }
    assert_like(files("a.*"), "a.B: 1; a.B: 2-9");
    remove_file(name_of("a.B*"));
    assert_within(4 * SECOND, !is_locked("a.B*"));
    assert_int_equal(pending(), 8);
    assert_int_equal(peer_resume_refeed(peer("a")), -EBUSY);
}

TEST(a_peer_that_is_removed_lets_its_backlog_go_once_its_entries_are_safe)
{
    static const char *const configurations[] = {"", "backlog-feed-first: true"};
    for (size_t i = 0; i < COUNT_OF(configurations); i++) {
        put("a.R", lines(1, 4, ""));
        on("CHECK 2", SILENCE);
        start(format("max-connections: 1, max-queue-size: 1, %s", configurations[i]));
        task_time = 10 * MILLISECOND;
        reload("peer b {}");
        assert_within(10 * MILLISECOND, !snapshot().is_claimed);
        assert_true(i > 0 || is_synced("a.B*"));
        assert_false(store_is_claimed_elsewhere(other_process(), BACKLOG_CLAIM, "a"));
        assert_within(MOMENT, pending() == 3);
        task_time = 0;
        forget_rules();
        reload("");
        pass(SECOND);
        assert_int_equal(counts_settled(peer_counts(peer("a"))), 4);
        end_worker();
    }
}

TEST(a_worker_that_yields_gives_its_backlog_back_but_not_in_strict_order)
{
    put("a.R", lines(1, 4, ""));
    on("CHECK *", SILENCE);
    start("max-connections: 1, max-queue-size: 1, peer a {}, peer b { backlog-feed-first: true }");
    feed(5, 5);
    peer_spill(peer("a"));
    fill_disk();
    assert_int_equal(peer_set_pause(peer("b"), "why"), -ENOSPC);
    master_set_yielding(worker.master, true);
    assert_int_equal(in_memory(), 0);
    assert_false(is_locked("a.B*"));
    pass(2 * SECOND);
    assert_true(!snapshot().is_claimed && peer_snapshot(peer("b")).is_claimed);
    assert_null(peer_snapshot(peer("b")).pause_reason);
    master_set_yielding(worker.master, false);
    assert_within(SECOND, snapshot().is_claimed);
}

TEST(with_backlog_feed_first_a_failing_disk_ends_the_wait_for_a_neighbour)
{
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    start("backlog-feed-first: true");
    feed(1, 1);
    pass(SECOND);
    assert_like(stored(), "");
    fill_disk();
    feed(2, 2);
    pass(SECOND);
    assert_like(stored(), "1-2");
}

TEST(a_neighbours_backlog_is_waited_for_five_minutes_while_the_disk_fails)
{
    put("a.B.00000001", lines(1, 1, ""));
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    start("backlog-feed-first: true");
    fill_disk();
    feed(2, 2);
    assert_after(5 * MINUTE, 5 * MINUTE + SECOND, count(COUNT_ACCEPTED) == 1);
}

/* ---- Pauses ---- */

TEST(a_pause_outlives_the_worker)
{
    start("");
    assert_int_equal(peer_set_pause(peer("a"), "why"), 0);
    pass(3 * SECOND);
    assert_like(heard(), "QUIT");
    assert_like(calls(), "*sync .\n*");
    end_worker();
    launch("");
    assert_like(snapshot().pause_reason, "why");
    feed(1, 1);
    pass(5 * SECOND);
    assert_like(status(), "paused: the peer is paused*");
    assert_int_equal(peer_set_pause(peer("a"), NULL), 0);
    assert_within(MOMENT, pending() == 0);
    assert_like(files("a.p*"), "");
}

TEST(a_pause_that_another_process_sets_or_ends_is_followed)
{
    start("");
    put("A.paused", "why");
    assert_within(3 * SECOND, server.connections == 0);
    feed(1, 1);
    pass(SECOND);
    assert_int_equal(peer_set_pause(peer("a"), "another"), 0);
    assert_like(content("*.paused"), "another");
    remove_file("A.paused");
    assert_within(3 * SECOND, pending() == 0);
}

TEST(a_pause_holds_or_ends_even_if_its_file_does_not)
{
    start("");
    fill_disk();
    assert_int_equal(peer_set_pause(peer("a"), "why"), -ENOSPC);
    pass(MINUTE);
    assert_like(status(), "paused");
    mend_disk();
    assert_int_equal(peer_set_pause(peer("a"), "why"), 0);
    fail_calls("remove a.paused", EACCES);
    assert_int_equal(peer_set_pause(peer("a"), NULL), -EACCES);
    pass(MINUTE);
    assert_like(status(), "idle");
}

TEST(an_unconfigured_peer_has_the_defaults_but_for_those_that_drop_or_wait)
{
    start("backlog-feed-first: true, max-connections: 1, no-backlog: true, host-queue-highwater: "
          "50, peer b {}");
    feed(1, 10);
    assert_int_equal(in_memory(), 10);
    assert_true(!snapshot().settings->no_backlog && !snapshot().settings->backlog_feed_first);
}

TEST(a_line_with_no_valid_name_goes_to_none_of_the_last_lines_peers)
{
    start("peer a {}, peer b {}");
    feed_text("g/1 <1@t> a\ng/2 <2@t> b b/c\ng/3 <3@t> a\ng/4 <4@t> b\ng/5 <5@t> ab\n");
    assert_true(received("a") == 2 && received("b") == 2 && received("ab") == 1);
}

TEST(a_pause_of_another_process_ends_the_back_off_when_it_is_lifted)
{
    on("connect *", "close");
    start("initial-reconnect-time: 1h, max-reconnect-time: 1h");
    put("a.paused", "why");
    pass(3 * SECOND);
    remove_file("a.paused");
    assert_within(3 * SECOND, server.dials == 2);
}

TEST(claims_cause_no_scans_once_they_are_settled)
{
    start("");
    uint64_t scans = worker.store->scans;
    assert_in_range(scans, 2, 6);
    reload("");
    pass(4 * SECOND);
    assert_in_range(worker.store->scans, scans + 1, scans + 2);
}

TEST(unconfigured_peers_that_a_reload_has_found_still_count_towards_the_limit)
{
    start("peer a {}, peer b {}");
    reload("peer a {}");
    size_t place;
    struct roster *roster = master_roster(worker.master);
    for (int number = 2; number <= 4097; number++)
        assert_int_equal(roster_admit(roster, span_of(format("p%d", number)), &place),
                         number <= 4096);
}

TEST(the_backlogs_of_many_peers_are_all_claimed_within_a_moment)
{
    struct text configuration = {0};
    for (int number = 0; number < 200; number++)
        text_format(&configuration, "peer p%d { queue-only: true }, ", number);
    launch(configuration.data);
    text_free(&configuration);
    pass(MOMENT);
    assert_true(store_is_claimed_elsewhere(other_process(), BACKLOG_CLAIM, "p199"));
}

TEST(a_backlog_is_sent_as_soon_as_its_claim_is_gained)
{
    put("a.B.00000001", lines(1, 1, ""));
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    start("");
    pass(10 * SECOND);
    end_other_process();
    assert_within(5 * SECOND, snapshot().is_claimed);
    assert_within(MOMENT, count(COUNT_ACCEPTED) == 1);
}

TEST(a_pause_that_another_process_has_written_ends_the_connections)
{
    start("");
    assert_int_equal(server.connections, 1);
    put("a.paused", "why");
    scanner_scan_now(worker.scanner);
    assert_within(MOMENT, server.connections == 0);
}

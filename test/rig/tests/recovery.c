/* What other workers have left: journals, and halves of lines. */
#include "rig.h"

#include "outfeed/base/log.h"
#include "outfeed/queue/piece.h"

#include <sys/socket.h>

#define ORDERED "backlog-feed-first: true, max-connections: 1"
#define TOKEN "@03004F4E4500000000000000000400000001@"
#define DEAD (INT32_MAX - 1) /* a pid */

/* Of a worker that has started so many seconds after ours. */
static const char *id_of(int rank, int64_t parent, const char *instance)
{
    char id[WRITER_NAME_SIZE];
    writer_format(&(struct writer){EPOCH + rank * SECOND, parent, 0, writer_instance(instance)},
                  id);
    return format("%s", id);
}

static const char *id(int rank)
{
    return id_of(rank, DEAD, "");
}

static const char *segment(const char *journal, int start)
{
    return format("journal.%s.%016x", journal, start);
}

static void put_journal(const char *journal, int first, int last)
{
    put(segment(journal, 0), format("#1799999000000\n%s", lines(first, last, " a")));
    put(format("journal.%s.checkpoint", journal), "");
}

static void keep_alive(const char *journal)
{
    assert_true(store_claim(other_process(), JOURNAL_PREFIX, journal));
}

TEST(a_dead_journal_is_saved_and_removed_before_anything_is_sent)
{
    put_journal(id(-2), 1, 2);
    put(segment(id(-2), 100), lines(3, 3, " a b"));
    put_journal(id(-1), 4, 4);
    task_time = MILLISECOND;
    launch("");
    assert_within(2 * MOMENT, server.dials == 1);
    assert_like(files("[abj]*"), "a.R: 1-4; b.B: 3; journal.checkpoint");
    assert_like(content("a.R"), "g/1 <1@t> t=1799999000000 *g/3 <3@t> t=1800000000000\n*");
    assert_like(calls(), "*sync a.B*remove journal*");
    assert_like(logged(), "*ME recovered 3 lines from journal.*\nME recovered 1 lines from*");
    assert_false(is_locked("b.B*") ||
                 store_is_claimed_elsewhere(other_process(), JOURNAL_PREFIX, id(-2)));
    assert_within(MOMENT,
                  !scanner_is_busy(worker.scanner) && !scanner_has_leftovers(worker.scanner));
}

TEST(sending_begins_after_a_second_even_if_recovery_is_slow)
{
    put_journal(id(-1), 1, 2);
    task_time = 400 * MILLISECOND;
    launch("");
    assert_true(scanner_is_busy(worker.scanner));
    assert_after(SECOND, SECOND, server.dials == 1);
    assert_true(scanner_has_leftovers(worker.scanner));
}

TEST(a_line_whose_stamp_may_be_lost_counts_as_new)
{
    static const char torn[] =
        "#1000\ng/1 <1@t> a\n#2000\n\0\0\0g/2 <2@t> a\n#3000\n\n\ng/3 <3@t> a\n\n#4000\ng/4 <4@t> "
        "a\n"
        "#1900000000000\ng/5 <5@t> a\njunk\n#6000\ng/6 <6@t> b/c a\ng/7 <7@t> a";
    put_bytes(segment(id(-1), 0), (struct span){torn, sizeof torn - 1});
    launch("queue-only: true");
    pass(SECOND);
    assert_like(content("a.B*"),
                "g/1 <1@t> t=1000 *\ng/2 <2@t> t=1800000000000\ng/3 <3@t> t=1800000000000\n"
                "g/4 <4@t> t=4000\ng/5 <5@t> t=1800000000000\ng/6 <6@t> t=6000\n");
    assert_like(logged(), "*damaged at byte 24;*");
}

TEST(a_large_journal_is_taken_over_in_steps_and_a_crash_repeats_none)
{
    put(segment(id(-1), 0), lines(10000, 39999, " a b"));
    struct text checkpoint = {0};
    struct mark mark = {.next = 22 * 29990};
    mark_add_open(&mark, 22);
    mark_add_open(&mark, 22 * 29000);
    checkpoint_add(&checkpoint, "b", &mark);
    checkpoint_seal(&checkpoint);
    put(format("journal.%s.checkpoint", id(-1)), checkpoint.data);
    text_free(&checkpoint);
    ring_free(&mark.open);

    launch("queue-only: true, peer a {}, peer b {}");
    assert_within(SECOND, pending() > 0);
    assert_in_range(pending(), 20000, 29000);
    fail_calls("read journal*0", EIO);
    pass(600 * MILLISECOND);
    end_worker();
    mend_disk();
    start("queue-only: true, peer a {}, peer b {}");
    assert_int_equal(pending(), 30000);
    assert_like(files("b.*"), "b.B: 10001*39000, 39990-39999");
    assert_int_equal(peer_snapshot(peer("b")).pending.count, 12);
}

TEST(a_journal_that_cannot_be_read_lets_others_go_first_and_is_tried_again)
{
    static const char *const faults[] = {"open journal.*-1000*0", "read journal.*-1000*0",
                                         "open journal.*-1000*point"};
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        put_journal(id_of(-2, 0x10000000, ""), 1, 1);
        put_journal(id(-1), 2, 2);
        fail_calls(faults[i], EIO);
        launch("");
        pass(2 * SECOND);
        assert_int_equal(count(COUNT_RECEIVED), 1);
        log_trouble_counts(true);
        assert_like(logged(), "*this journal now*");
        mend_disk();
        assert_within(5 * SECOND, count(COUNT_RECEIVED) == 2);
        pass(SECOND);
        end_worker();
    }
}

TEST(a_journal_that_cannot_be_removed_is_read_once_and_stays_claimed)
{
    put_journal(id(-1), 1, 2);
    fail_calls("remove journal*0", EACCES);
    start("");
    pass(10 * SECOND);
    assert_like(outcomes(), "accepted 2");
    assert_true(store_is_claimed_elsewhere(other_process(), JOURNAL_PREFIX, id(-1)));
}

TEST(on_a_full_disk_a_journal_is_sent_from_memory_a_part_at_a_time)
{
    put_journal(id(-1), 10000, 49999);
    on("CHECK *", "438");
    fill_disk();
    launch("queue-memory: 100k, initial-sleep: 3");
    pass(2 * SECOND);
    assert_in_range(in_memory(), 20000, 30000);
    assert_within(2 * SECOND, count_files("journal*0") == 0);
    assert_like(outcomes(), "refused 40000");
}

TEST(a_worker_that_yields_leaves_a_source_to_its_successor)
{
    put_journal(id(-1), 1, 3);
    on("CHECK 1", "431");
    on("CHECK 2", SILENCE);
    fill_disk();
    start("");
    assert_int_equal(in_memory(), 2);
    master_set_yielding(worker.master, true);
    pass(10 * SECOND);
    assert_int_equal(in_memory(), 0);
    assert_false(store_is_claimed_elsewhere(other_process(), JOURNAL_PREFIX, id(-1)));
    assert_like(files("journal*0"), "journal: 1-3");
    master_set_yielding(worker.master, false);
    assert_within(3 * SECOND, count(COUNT_RECEIVED) == 6);
}

TEST(a_stop_leaves_journals_to_the_next_worker)
{
    start("");
    master_enter(worker.master, PHASE_CLOSED);
    put_journal(id(-1), 1, 2);
    pass(5 * SECOND);
    assert_int_equal(count(COUNT_RECEIVED), 0);
}

TEST(a_journal_is_left_alone_for_as_long_as_its_worker_lives)
{
    put_journal(id(-1), 1, 1);
    keep_alive(id(-1));
    start("");
    feed(2, 2);
    pass(MINUTE);
    assert_int_equal(snapshot().predecessor_since, EPOCH);
    end_other_process();
    pass(2 * SECOND + MOMENT);
    assert_like(stored(), "2, 1");
    assert_int_equal(snapshot().predecessor_since, 0);
}

TEST(segments_that_a_worker_adds_before_it_dies_are_not_missed)
{
    put_journal(id(-1), 1, 1);
    launch("");
    assert_within(MOMENT, store_is_claimed_elsewhere(other_process(), JOURNAL_PREFIX, id(-1)));
    put(segment(id(-1), 100), lines(2, 2, " a"));
    pass(MOMENT);
    assert_like(stored(), "1-2");
}

TEST(a_claim_on_a_journal_ends_if_an_earlier_one_turns_up)
{
    put_journal(id(-1), 2, 2);
    launch("");
    assert_within(MOMENT, store_is_claimed_elsewhere(other_process(), JOURNAL_PREFIX, id(-1)));
    put_journal(id(-2), 1, 1);
    assert_within(MOMENT, store_is_claimed_elsewhere(other_process(), JOURNAL_PREFIX, id(-2)));
    assert_false(store_is_claimed_elsewhere(other_process(), JOURNAL_PREFIX, id(-1)));
    pass(MOMENT);
    assert_like(stored(), "1-2");
}

TEST(another_instances_journals_are_taken_only_if_it_has_no_process)
{
    put_journal(id_of(-4, DEAD, "one"), 1, 1);
    put_journal(id_of(-3, DEAD, "one"), 2, 2);
    put_journal(id_of(-2, DEAD, "two"), 3, 3);
    put_journal(id_of(-1, getpid(), "three"), 4, 4);
    keep_alive(id_of(-3, DEAD, "one"));
    start(ORDERED);
    assert_like(stored(), "3");
    assert_int_equal(snapshot().predecessor_since, 0);
}

/* ---- In strict order ---- */

TEST(in_order_a_worker_waits_for_the_one_before_it)
{
    put_journal(id(-2), 1, 1);
    put_journal(id(-1), 2, 2);
    keep_alive(id(-2));
    start(ORDERED);
    feed(3, 3);
    struct peer_snapshot early = snapshot();
    assert_false(snapshot_is_blocked(&early, clock_now()));
    pass(20 * SECOND);
    assert_like(status(),
                "waiting: older articles, which another outfeed has or has left, go first");
    struct peer_snapshot late = snapshot();
    assert_true(snapshot_is_blocked(&late, clock_now()));
    assert_like(files("a.*"), "");
    end_other_process();
    assert_within(2 * MOMENT, count(COUNT_ACCEPTED) == 3);
    assert_like(stored(), "1-3");
}

TEST(in_order_that_wait_lasts_five_minutes_at_most)
{
    put_journal(id_of(-1, getpid(), ""), 1, 1);
    assert_true(store_claim(other_process(), BACKLOG_CLAIM, "a"));
    launch(ORDERED);
    feed(2, 2);
    pass(SECOND);
    leap(5 * MINUTE - 2 * SECOND);
    assert_after(SECOND, 2 * SECOND, count(COUNT_ACCEPTED) > 0);
}

TEST(in_order_a_channels_worker_gives_earlier_ones_time_to_show_themselves)
{
    int ends[2];
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    worker.channel = ends[0];
    put_journal(id(-1), 2, 2);
    launch(ORDERED);
    feed(3, 3);
    pass(400 * MILLISECOND);
    assert_true(scanner_has_leftovers(worker.scanner));
    put_journal(id(-2), 1, 1);
    pass(200 * MILLISECOND);
    assert_like(stored(), "1-3");

    close(ends[1]);
    put_journal(id(1), 4, 4);
    pass(5 * SECOND);
    assert_like(stored(), "");
    close(ends[0]);
}

TEST(in_order_a_full_disk_sends_the_journal_and_then_the_input)
{
    put("a.B.00000001", lines(1, 1, ""));
    put_journal(id(-1), 2, 5);
    once("CHECK 3", "431");
    fill_disk();
    launch(ORDERED ", defer-time: 3");
    feed(6, 6);
    pass(2 * SECOND);
    assert_like(stored(), "1-2");
    mend_disk();
    pass(4 * SECOND);
    assert_like(stored(), "3-6");
    assert_like(outcomes(), "accepted 6");
}

TEST(in_order_recovered_entries_are_not_saved_ahead_of_one_on_offer)
{
    put_journal(id(-1), 1, 3);
    on("CHECK 1", SILENCE);
    fill_disk();
    start(ORDERED ", max-queue-size: 1");
    mend_disk();
    pass(2 * SECOND);
    assert_like(files("a.*"), "");
    peer_set_pause(peer("a"), "why");
    say("close");
    pass(2 * SECOND);
    assert_like(files("a.B*"), "a.B: 1-3");
}

TEST(in_order_recovered_entries_that_are_saved_in_part_keep_their_order)
{
    put_journal(id(-1), 1, 9);
    on("CHECK *", SILENCE);
    fill_disk();
    start(ORDERED ", max-queue-size: 6, backlog-limit: 1500");
    peer_set_pause(peer("a"), "why");
    say("close");
    leave_room(100);
    pass(SECOND);
    assert_like(files("a.B*"), "a.B: 1-2");
    forget_rules();
    peer_set_pause(peer("a"), NULL);
    pass(2 * SECOND);
    assert_like(stored(), "1-9");
}

TEST(in_order_half_a_line_that_cannot_be_saved_holds_up_no_journal)
{
    put_journal(id(-1), 1, 1);
    launch(ORDERED);
    for (int tries = 0; tries < 20; tries++) {
        scanner_expect_piece(worker.scanner);
        pass(MOMENT);
    }
    assert_like(files("a.*"), "a.B: 1");
}

TEST(in_a_refuge_lines_in_order_stay_in_their_journals_for_five_minutes)
{
    worker.setup.is_in_refuge = true;
    put_journal(id(-1), 1, 1);
    start(ORDERED);
    feed(2, 2);
    pass(20 * SECOND);
    assert_like(status(), "waiting: *directory that cannot be used");
    assert_like(files("a.*"), "");
    leap(5 * MINUTE);
    pass(3 * SECOND);
    assert_like(files("a.*"), "a.B: 1*2");
    assert_like(stored(), "");
}

/* ---- The refuge ---- */

static struct store *open_refuge(void)
{
    struct store *refuge;
    assert_int_equal(store_open(news_path("outgoing/outfeed.refuge"), &refuge), 0);
    return refuge;
}

static const char *in_refuge(const char *name)
{
    return news_path(format("outgoing/outfeed.refuge/%s", name));
}

TEST(in_order_a_refuges_journals_take_their_turn_among_the_others)
{
    struct store *refuge = open_refuge();
    store_join(refuge, 0, "");
    put_journal(id(-4), 1, 1);
    put(in_refuge(segment(id(-3), 0)), lines(2, 2, " a"));
    put_journal(id(-2), 3, 3);
    put(in_refuge(segment(id(-1), 0)), lines(4, 4, " a"));
    start(ORDERED);
    feed(5, 5);
    assert_like(files("a.*"), "a.B: 1");
    assert_true(scanner_has_leftovers(worker.scanner));
    store_close(refuge);
    pass(SECOND);
    assert_like(stored(), "1-5");
}

TEST(in_order_a_refuges_backlog_goes_behind_all_that_is_here)
{
    store_close(open_refuge());
    put("a.B.7b49d200", lines(1, 1, ""));
    put_journal(id(-1), 2, 2);
    put(in_refuge("a.R"), lines(3, 3, ""));
    put(in_refuge("a.B.00000001"), lines(4, 4, ""));
    put(in_refuge("a.B.00000002"), lines(5, 5, ""));
    put(in_refuge("b.B.00000002"), lines(5, 5, ""));
    launch(ORDERED);
    feed(6, 6);
    pass(SECOND);
    assert_like(stored(), "1-6");
    assert_like(files(in_refuge("?.*")), "b.B: 5");
    assert_like(logged(), "*ME has taken over 3 files from*");
}

TEST(a_refuge_is_taken_over_no_further_than_its_first_failure)
{
    store_close(open_refuge());
    put(in_refuge(segment(id(-1), 0)), lines(1, 1, " a"));
    put(in_refuge(segment(id(-1), 16)), lines(2, 2, " a"));
    fail_calls("rename journal*00", EIO);
    launch(ORDERED);
    feed(3, 3);
    pass(SECOND);
    assert_like(stored(), "");
    assert_like(logged(), "*cannot take over its files now*");
    mend_disk();
    calls();
    pass(SECOND);
    assert_like(stored(), "1-3");
    assert_like(calls(), "rename journal*\nrename journal*\nsync .\n*");
}

TEST(a_refuge_that_others_can_write_to_is_not_trusted)
{
    store_close(open_refuge());
    put(in_refuge("a.R"), lines(1, 1, ""));
    assert_int_equal(chmod(in_refuge(""), 0777), 0);
    start("");
    assert_like(stored(), "");
}

/* ---- Halves of lines ---- */

static void put_piece(const char *worker_id, const char *half, const char *text)
{
    put(format("piece.00000000-%s%s", worker_id, half), text);
}

static void put_start(int rank, const char *text)
{
    put_piece(id(rank), PIECE_START, text);
}

static void put_rest(int rank, const char *text)
{
    put_piece(id(rank), PIECE_REST, text);
}

TEST(a_piece_is_synced_once_and_holds_no_descriptor)
{
    start("");
    int descriptors = count_descriptors();
    for (int times = 0; times < 3; times++)
        assert_int_equal(piece_save(worker.store, "A", "x-1", span_of("half")), 0);
    assert_int_equal(count_descriptors(), descriptors);
    pass(TICK_TIME);
    assert_true(count_calls("sync piece*") == 1 && count_calls("sync .") == 1);
    assert_like(piece_order(name_of("piece*"), "a"), "x-1");
    assert_true(piece_order(name_of("piece*"), NULL) == NULL &&
                piece_order("piece.00000000-", NULL) == NULL &&
                piece_order("piece.00000000-x.1.new", NULL) == NULL);
    piece_discard(worker.store, "a", "x-1");
    fill_disk();
    assert_int_equal(piece_save(worker.store, "a", "x-1", span_of("half")), -ENOSPC);
    assert_int_equal(store_error(worker.store), -ENOSPC);
    assert_int_equal(count_files("piece*"), 0);
}

TEST(pieces_are_joined_once_they_have_settled)
{
    put_start(-5, "@0300");
    put_start(-4, "g/1 <");
    put_start(-3, "1@");
    put_rest(-2, "t> a\n");
    put_start(-2, "g/2 <2");
    put_rest(-1, "@t> a\n");
    launch(ORDERED);
    feed(3, 3);
    assert_after(SECOND, SECOND + 2 * MOMENT, count(COUNT_OFFERED) > 0);
    pass(MOMENT);
    assert_like(stored(), "1-3");
    assert_like(content("piece*"), "@0300");
    assert_like(calls(), "*sync a.B*remove piece*");
    assert_false(store_is_claimed_elsewhere(other_process(), "seam", ""));
}

TEST(in_order_a_split_line_takes_its_place_between_two_journals)
{
    put_journal(id(-2), 1, 1);
    put_start(-2, "g/2 <");
    put_rest(-1, "2@t> a\n");
    put_journal(id(-1), 3, 3);
    put_start(-1, "g/4 <");
    put_rest(0, "4@t> a\n");
    start(ORDERED);
    assert_like(stored(), "1-4");
}

TEST(in_order_an_input_that_begins_with_half_a_line_waits_for_the_other)
{
    start(ORDERED);
    put_start(-1, "g/1 <");
    put_rest(0, "1@t> a\n");
    scanner_expect_piece(worker.scanner);
    feed(2, 2);
    assert_after(SECOND, SECOND + 2 * MOMENT, count(COUNT_ACCEPTED) == 2);
    assert_like(stored(), "1-2");
    scanner_expect_piece(worker.scanner);
    feed(3, 3);
    assert_after(500 * MILLISECOND, 600 * MILLISECOND, pending() == 0);
}

TEST(pieces_of_two_instances_are_joined_only_if_nothing_else_fits)
{
    put_piece(id_of(-4, DEAD, "one"), PIECE_START, "g/1 <");
    put_piece(id_of(-3, DEAD, "two"), PIECE_START, "g/2 <");
    put_piece(id_of(-2, DEAD, "two"), PIECE_REST, "2@t> a\n");
    put_piece(id_of(-1, DEAD, "three"), PIECE_REST, "1@t> a\n");
    launch("");
    pass(4 * SECOND);
    assert_like(stored(), "2");
    pass(3 * SECOND);
    assert_like(stored(), "1");
    assert_int_equal(count_files("piece*"), 0);
}

TEST(pieces_that_make_no_sound_line_are_not_joined)
{
    put_start(-2, "g/1 <1@t> b/");
    put_rest(-1, "c\n");
    start("");
    assert_int_equal(count_files("piece*"), 2);
    assert_int_equal(master_snapshot(worker.master).lines, 0);
}

TEST(pieces_for_a_sole_peer_need_not_name_it)
{
    worker.role.sole_peer = "a";
    start("");
    piece_save(worker.store, "a", "x-1", span_of("g/1 <"));
    piece_save(worker.store, "a", "y-0", span_of("1@t>\n"));
    pass(5 * SECOND);
    assert_like(stored(), "1");
}

TEST(a_start_that_looks_whole_is_tried_once_and_kept_for_its_rest)
{
    put_start(-2, "g/1 <1@t> a");
    launch("peer a {}, peer b {}");
    pass(SECOND);
    assert_true(scanner_is_busy(worker.scanner));
    assert_after(4 * SECOND, 6 * SECOND, count(COUNT_RECEIVED) == 1);
    pass(10 * SECOND);
    assert_false(scanner_is_busy(worker.scanner));
    end_worker();
    start("peer a {}, peer b {}");
    assert_int_equal(count(COUNT_RECEIVED), 0);
    put_rest(-1, " b\n");
    pass(5 * SECOND);
    assert_int_equal(peer_counts(peer("b"))->of[COUNT_ACCEPTED], 1);
    assert_int_equal(count_files("piece*"), 0);
}

TEST(a_start_that_is_tried_on_a_full_disk_is_still_kept_for_its_rest)
{
    put_start(-2, "g/1 <1@t> a");
    fill_disk();
    launch("peer a {}, peer b {}");
    pass(20 * SECOND);
    assert_like(stored(), "1");
    mend_disk();
    put_rest(-1, " b\n");
    pass(10 * SECOND);
    assert_int_equal(peer_counts(peer("b"))->of[COUNT_ACCEPTED], 1);
}

TEST(a_worker_does_not_try_the_start_of_a_line_that_it_is_still_reading)
{
    char own[WRITER_NAME_SIZE];
    writer_format(&worker.setup.writer, own);
    start("");
    put_piece(own, PIECE_START, "g/1 <1@t> a");
    pass(MINUTE);
    assert_int_equal(count(COUNT_RECEIVED), 0);
    assert_false(scanner_is_busy(worker.scanner));
    end_worker();
    launch("");
    assert_within(10 * SECOND, count(COUNT_ACCEPTED) == 1);
}

TEST(pieces_that_cannot_be_removed_are_used_once)
{
    put_start(-3, "g/1 <");
    put_rest(-2, "1@t> a\n");
    put_start(-2, "g/2 <2@t> a");
    fail_calls("remove piece*", EACCES);
    fail_calls("rename piece*", EACCES);
    launch("");
    pass(20 * SECOND);
    assert_int_equal(count(COUNT_RECEIVED), 2);
}

TEST(nothing_is_joined_while_a_piece_cannot_be_read_or_another_process_is_at_it)
{
    put_start(-3, "g/1 <");
    put_start(-2, "1");
    put_rest(-1, "@t> a\n");
    fail_calls(format("open piece*%s*", id(-2)), EIO);
    start(ORDERED);
    feed(2, 2);
    assert_true(store_claim(other_process(), "seam", ""));
    mend_disk();
    pass(SECOND);
    assert_like(stored(), "");
    end_other_process();
    pass(SECOND);
    assert_like(stored(), "1-2");
}

static int pieces_after(int64_t duration)
{
    leap(duration - 3 * SECOND);
    pass(3 * SECOND);
    return count_files("piece*");
}

TEST(half_a_line_is_given_up_only_when_the_other_has_had_its_chance)
{
    put_rest(-4, "1@t> a\n");
    put_start(-3, "@0300");
    put_start(-2, "g/3 <3@t> a");
    launch("");
    assert_int_equal(pieces_after(HOUR - SECOND), 3);
    assert_int_equal(pieces_after(4 * SECOND), 2);
    assert_int_equal(pieces_after(2 * DAY), 2);
    feed(4, 4);
    assert_int_equal(pieces_after(HOUR - SECOND), 2);
    store_note_write(worker.store, -ENOSPC);
    assert_int_equal(pieces_after(HOUR - SECOND), 2);
    assert_int_equal(pieces_after(4 * SECOND), 0);
    assert_like(content(STORE_UNREADABLE), "@0300\n");
}

TEST(half_a_line_waits_three_months_while_there_is_a_refuge_even_with_no_peer)
{
    store_close(open_refuge());
    put(in_refuge(format("piece.00000000-%s-1", id(-2))), "g/1 <");
    put_rest(-1, "1@t> a\n");
    launch("# no peer ");
    assert_int_equal(pieces_after(89 * DAY), 1);
    reload("");
    pass(5 * SECOND);
    assert_like(stored(), "1");
}

TEST(a_rest_waits_for_a_start_that_has_just_come)
{
    put_rest(-1, "1@t> a\n");
    leap(2 * HOUR);
    put_start(-2, "g/1 <");
    start("");
    assert_like(stored(), "1");
}

TEST(a_journal_that_cannot_be_opened_is_left_unclaimed)
{
    put_journal(id(-1), 1, 1);
    fail_calls("open journal*checkpoint", EIO);
    launch("");
    pass(SECOND);
    assert_false(store_is_claimed_elsewhere(other_process(), JOURNAL_PREFIX, id(-1)));
}

TEST(a_piece_is_used_for_one_line_only)
{
    put_start(-3, "g/");
    put_start(-2, "g/1 <");
    put_rest(-1, "1@t> a\n");
    start("");
    assert_int_equal(master_snapshot(worker.master).lines, 1);
}

TEST(a_worker_may_end_while_it_joins_pieces)
{
    put_start(-2, "g/1 <");
    put_rest(-1, "1@t> a\n");
    fill_disk();
    start("queue-only: true");
    end_worker();
    assert_int_equal(count_files("piece*"), 2);
}

TEST(in_a_refuge_pieces_are_neither_joined_nor_given_up)
{
    worker.setup.is_in_refuge = true;
    put_start(-5, "g/1 <1");
    put_rest(-1, "2@t> a\n");
    start("");
    leap(100 * DAY);
    scanner_scan_now(worker.scanner);
    pass(5 * SECOND);
    assert_int_equal(count_files("piece*"), 2);
    assert_int_equal(count(COUNT_RECEIVED), 0);
}

TEST(pieces_wait_for_those_of_a_refuge_that_is_still_in_use)
{
    struct store *refuge = open_refuge();
    store_join(refuge, 0, "");
    put_start(-5, "g/1 <1");
    put(in_refuge(format("piece.00000000-%s" PIECE_REST, id(-3))), "@t> a\n");
    put(in_refuge(format("piece.00000000-%s" PIECE_START, id(-3))), "g/2 <");
    put_rest(-1, "2@t> a\n");
    launch("");
    pass(5 * SECOND);
    leap(DAY);
    scanner_scan_now(worker.scanner);
    pass(5 * SECOND);
    assert_int_equal(count(COUNT_RECEIVED), 0);
    store_close(refuge);
    assert_within(10 * SECOND, count(COUNT_ACCEPTED) == 2);
    assert_like(stored(), "1-2");
}

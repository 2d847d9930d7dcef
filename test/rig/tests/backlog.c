/* One peer's files, with no worker. */
#include "rig.h"

#include "outfeed/queue/compact.h"

#include <sys/file.h>

static struct backlog *backlog;

static void notice(void *owner, const char *name)
{
    struct span peer;
    if (backlog_parse_name(name, &peer))
        backlog_notice(owner, name);
}

static void scan(void)
{
    store_begin_scan(other_process());
    file_list(other_process()->directory, notice, backlog);
    backlog_end_scan(backlog);
}

static void commit_holding(const struct entry *entry)
{
    struct mark held = {0};
    if (entry != NULL)
        mark_add_open(&held, entry->position);
    backlog_commit(backlog, &held);
    ring_free(&held.open);
    commit_other_process();
}

static void commit(void)
{
    commit_holding(NULL);
}

static void open_backlog(int64_t limit)
{
    backlog = backlog_new(other_process(), "a");
    backlog_set_rules(backlog, (struct backlog_rules){.limit = limit, .highwater = limit});
    assert_true(backlog_claim(backlog));
    scan();
    commit();
    calls();
}

static int save(enum backlog_kind kind, int first, int last)
{
    struct ring queue = {0};
    for (int number = first; number <= last; number++) {
        struct line line;
        assert_true(line_parse_batch(span_of(format("g/%d <%d@t>", number, number)), &line));
        line.arrived = EPOCH - number * SECOND;
        entries_push(&queue, entry_new(&line, HOME_NONE, 0));
    }
    int result = backlog_append(backlog, kind, &queue, queue.count);
    entries_free(&queue);
    return result;
}

static int64_t retry;

static struct entry *take(void)
{
    return backlog_peek(backlog, clock_now(), &retry) != NULL ? backlog_take(backlog) : NULL;
}

/* Settles up to so many, and lists them. */
static const char *settle(int count)
{
    struct summary summary = {0};
    for (struct entry *entry; count > 0 && (entry = take()) != NULL; count--) {
        summary_add(&summary, "", number_in(entry_id(entry)));
        backlog_release(backlog, entry);
    }
    return summary_take(&summary);
}

/* Takes the next entry, and saves it again. */
static void defer(void)
{
    struct ring queue = {0};
    entries_push(&queue, take());
    assert_int_equal(backlog_append(backlog, BACKLOG_DEFERRED, &queue, 1), 0);
    ring_free(&queue);
}

static int64_t entries(void)
{
    return backlog_totals(backlog).entries;
}

/* ---- Reading ---- */

TEST(files_are_read_by_their_stamps_and_deferred_ones_take_turns)
{
    static const int order[] = {2, 5, 1, 4, 3};
    open_backlog(0);
    for (size_t i = 0; i < COUNT_OF(order); i++) {
        put(format("a.B.%08x", order[i]), lines(order[i], order[i], ""));
        scan();
    }
    put("a.D.00000006", lines(11, 11, ""));
    put("a.D.00000007", lines(12, 12, ""));
    scan();
    assert_like(settle(2), "11, 1");
    assert_true(backlog_totals(backlog).waiting == 4 && backlog_totals(backlog).deferred == 1);
    assert_like(settle(9), "12, 2-5");
    backlog_free(backlog);
}

TEST(nothing_is_read_before_a_scan_that_began_after_the_claim)
{
    put("a.B.00000001", lines(1, 1, ""));
    open_backlog(0);
    backlog_unclaim(backlog);
    store_begin_scan(other_process());
    assert_true(backlog_claim(backlog));
    assert_false(backlog_is_ready(backlog));
    backlog_end_scan(backlog);
    assert_false(backlog_is_ready(backlog));
    scan();
    assert_like(settle(1), "1");
    backlog_free(backlog);
}

TEST(a_backlog_that_is_let_go_forgets_its_place)
{
    put("a.R", lines(1, 3, ""));
    open_backlog(0);
    assert_like(settle(1), "1");
    backlog_unclaim(backlog);
    put("a.R", lines(4, 4, ""));
    assert_true(backlog_claim(backlog));
    scan();
    assert_like(settle(9), "4");
    backlog_free(backlog);
}

TEST(entries_that_are_given_back_are_read_again_in_order_even_by_the_next_process)
{
    put("a.R", lines(1, 5, ""));
    open_backlog(0);
    struct entry *first = take(), *second = take();
    assert_like(settle(1), "3");
    backlog_peek(backlog, clock_now(), &retry);
    backlog_give_back(backlog, second);
    backlog_give_back(backlog, first);
    assert_true(backlog_taken(backlog) == 0 && entries() == 4);
    assert_like(settle(1), "1");
    commit();
    backlog_free(backlog);
    open_backlog(0);
    assert_like(settle(9), "2, 4-5");
    backlog_free(backlog);
}

TEST(a_checkpoint_is_written_only_after_progress_and_goes_with_its_file)
{
    put("a.B.00000001", lines(1, 2, ""));
    open_backlog(0);
    assert_like(settle(1), "1");
    commit();
    assert_like(calls(), "rename a.B*\nsync .\ncreate a.R.checkpoint\n*");
    commit();
    assert_like(calls(), "");
    assert_like(settle(1), "2");
    commit();
    assert_like(calls(), "remove a.R\nsync .\nremove a.R.checkpoint\n");
    assert_true(backlog_is_at_rest(backlog));
    backlog_free(backlog);
}

TEST(a_file_whose_checkpoint_is_at_its_end_is_not_sent_again)
{
    put("A.R", lines(1, 2, ""));
    put("A.R.new", "left by a crash");
    open_backlog(0);
    fail_calls("remove A.R", EACCES);
    assert_like(settle(9), "1-2");
    assert_true(backlog_error(backlog) == -EACCES && retry == clock_now() + SECOND);
    commit();
    backlog_free(backlog);
    mend_disk();
    put("a.B.00000001", lines(3, 4, ""));
    open_backlog(0);
    assert_like(settle(1), "3");
    commit();
    assert_like(files("[aA].*"), "a.R: 3-4; a.R.checkpoint");
    backlog_free(backlog);
}

TEST(a_damaged_checkpoint_only_repeats_offers)
{
    put("a.R", lines(1, 2, ""));
    put("a.R.checkpoint", "outfeed checkpoint 1\n");
    open_backlog(0);
    assert_like(settle(9), "1-2");
    assert_like(logged(), "a.R.checkpoint: is damaged*");
    backlog_free(backlog);
}

TEST(a_file_that_grows_is_read_to_its_new_end)
{
    put("a.B.00000001", lines(1, 1, ""));
    open_backlog(0);
    append("a.B.00000001", lines(2, 3, ""));
    assert_like(settle(1), "1");
    assert_int_equal(entries(), 2);
    assert_like(settle(2), "2-3");
    append("a.R", lines(4, 5, ""));
    assert_like(settle(1), "4");
    assert_int_equal(entries(), 1);
    backlog_free(backlog);
}

TEST(a_file_that_its_writer_has_locked_is_not_read_and_one_that_is_gone_is_forgotten)
{
    put("a.B.00000001", lines(1, 1, ""));
    put("a.B.00000002", lines(2, 2, ""));
    put("a.B.00000003", lines(3, 3, ""));
    int second = open("a.B.00000002", O_RDONLY), third = open("a.B.00000003", O_RDONLY);
    flock(third, LOCK_EX);
    open_backlog(0);
    assert_int_equal(entries(), 2);
    remove_file("a.B.00000001");
    flock(second, LOCK_EX);
    assert_like(settle(9), "");
    assert_true(entries() == 1 && backlog_error(backlog) == -EBUSY);
    close(second);
    close(third);
    scan();
    assert_like(settle(1), "2");
    assert_int_equal(flock(second = open("a.R", O_RDONLY), LOCK_EX | LOCK_NB), 0);
    close(second);
    backlog_free(backlog);
}

TEST(junk_is_kept_for_the_operator_and_passed_over_a_little_at_a_time)
{
    struct text text = {0};
    for (int count = 0; count < 300; count++)
        text_add_string(&text, "junk\n");
    put("a.R", format("junk\n%s%s%s", lines(1, 1, ""), text.data, lines(2, 2, " t=1900000000000")));
    open_backlog(0);
    assert_like(logged(), "");
    assert_like(settle(9), "1");
    assert_int_equal(retry, 0);
    assert_int_equal(backlog_peek(backlog, clock_now(), &retry)->arrived, clock_now());
    assert_int_equal(strlen(content(STORE_UNREADABLE)), 301 * 5);
    assert_like(logged(), "*a.R: damaged at byte 0;*");
    text_free(&text);
    backlog_free(backlog);
}

TEST(empty_files_are_removed_a_few_at_a_time)
{
    for (int number = 1; number <= 40; number++)
        put(format("a.B.%08x", number), "");
    open_backlog(0);
    assert_true(take() == NULL && retry == 0);
    assert_int_equal(count_files("a.B*"), 8);
    backlog_free(backlog);
}

TEST(a_large_file_is_estimated_at_once_and_counted_soon)
{
    put("a.B.00000001", format("%s\r\nx\n\r", lines(10000, 19999, "")));
    put("a.B.00000002", lines(10000, 19999, ""));
    open_backlog(0);
    assert_true(backlog_totals(backlog).estimated);
    assert_in_range(entries(), 19990, 20010);
    remove_file("a.B.00000002");
    scan();
    assert_like(settle(2), "10000-10001");
    backlog_finish_tasks();
    assert_true(entries() == 9998 && !backlog_totals(backlog).estimated);
    backlog_free(backlog);
}

/* ---- Writing ---- */

TEST(the_oldest_entry_is_known_as_entries_are_added)
{
    open_backlog(0);
    save(BACKLOG_WAITING, 1, 1);
    assert_int_equal(backlog_oldest(backlog), EPOCH - SECOND);
    save(BACKLOG_WAITING, 2, 2);
    assert_int_equal(backlog_oldest(backlog), EPOCH - 2 * SECOND);
    backlog_free(backlog);
}

TEST(a_write_that_fails_half_way_is_taken_back_or_its_file_is_left)
{
    open_backlog(0);
    save(BACKLOG_WAITING, 1, 1);
    size_t size = strlen(content("a.*"));
    leave_room(5);
    assert_int_equal(save(BACKLOG_WAITING, 2, 2), -ENOSPC);
    assert_int_equal(strlen(content("a.*")), size);
    assert_true(is_locked("a.*"));
    assert_like(logged(), "");

    leave_room(5);
    fail_calls("cut a.*", EIO);
    save(BACKLOG_WAITING, 2, 2);
    assert_like(logged(), "*cannot undo a failed write*");
    mend_disk();
    save(BACKLOG_WAITING, 3, 3);
    fail_calls("write a.*", EFBIG);
    save(BACKLOG_WAITING, 4, 4);
    mend_disk();
    save(BACKLOG_WAITING, 5, 5);
    assert_like(files("a.*"), "a.B: 1; a.B: 3; a.B: 5");
    backlog_free(backlog);
}

TEST(a_file_that_somebody_moves_is_still_synced_and_gets_no_more)
{
    open_backlog(0);
    save(BACKLOG_DEFERRED, 9, 9);
    int descriptors = count_descriptors();
    for (int number = 1; number <= 3; number++) {
        save(BACKLOG_WAITING, number, number);
        assert_int_equal(renameat(AT_FDCWD, name_of("a.B*"), AT_FDCWD, format("moved%d", number)),
                         0);
    }
    commit();
    assert_true(is_synced("moved*") && is_synced("a.D*"));
    assert_like(files("moved*"), "moved1: 1; moved2: 2; moved3: 3");
    assert_int_equal(count_descriptors(), descriptors + 1);
    backlog_free(backlog);
}

TEST(files_that_wait_for_a_sync_are_few_whatever_becomes_of_them)
{
    open_backlog(20);
    for (int round = 0; round < 2; round++) {
        save(BACKLOG_WAITING, 1, 20);
        for (int count = 0; count < 20; count++)
            remove_file(name_of("a.B*"));
        scan();
        save(BACKLOG_WAITING, 1, 20);
        assert_int_equal(count_files("a.B*"), 4);
        commit();
        assert_like(settle(20), "1-20");
        commit();
    }
    backlog_free(backlog);
}

TEST(entries_that_are_kept_together_share_a_file)
{
    open_backlog(20);
    backlog_keep_together(backlog, true);
    save(BACKLOG_WAITING, 1, 3);
    backlog_keep_together(backlog, false);
    save(BACKLOG_WAITING, 4, 4);
    assert_like(files("a.*"), "a.B: 1-3; a.B: 4");
    backlog_free(backlog);
}

TEST(a_file_is_full_once_it_has_ten_megabytes_and_is_five_minutes_old)
{
    open_backlog(0);
    struct line line = {.token = span_of(format("/%01000d", 0))};
    struct ring queue = {0};
    for (int count = 0; count < 10000; count++)
        entries_push(&queue, entry_new(&line, HOME_NONE, 0));
    assert_int_equal(backlog_append(backlog, BACKLOG_WAITING, &queue, queue.count), 0);
    assert_in_range(count_calls("write a.B*"), 70, 80);
    ring_free(&queue);
    leap(5 * MINUTE - 1);
    save(BACKLOG_WAITING, 1, 1);
    assert_int_equal(count_files("a.*"), 1);
    leap(1);
    save(BACKLOG_WAITING, 2, 2);
    assert_int_equal(count_files("a.*"), 2);
    backlog_free(backlog);
}

TEST(held_files_are_released_for_good)
{
    open_backlog(0);
    save(BACKLOG_HELD, 1, 1);
    commit();
    calls();
    assert_int_equal(backlog_release_held(backlog), 0);
    commit();
    assert_like(calls(), "rename a.H*\nsync .\n");
    backlog_free(backlog);
}

TEST(a_file_with_nothing_safe_in_it_is_undone_altogether)
{
    open_backlog(0);
    save(BACKLOG_DEFERRED, 1, 1);
    commit();
    save(BACKLOG_WAITING, 2, 2);
    calls();
    backlog_undo(backlog);
    assert_like(calls(), "remove a.B*\n");
    backlog_free(backlog);
}

TEST(copies_whose_file_has_gone_before_their_sync_are_not_undone)
{
    put("a.R", lines(1, 1, ""));
    open_backlog(0);
    backlog_waive_commit(backlog);
    assert_true(backlog_may_undo(backlog));
    defer();
    assert_true(take() == NULL && count_files("a.R") == 1);
    backlog_waive_commit(backlog);
    assert_true(take() == NULL && count_files("a.R") == 0);
    backlog_undo(backlog);
    assert_like(files("a.*"), "a.D: 1");
    commit();
    assert_true(backlog_may_undo(backlog));
    backlog_free(backlog);
}

/* ---- Shrinking ---- */

TEST(a_file_shrinks_no_further_than_what_is_settled_or_safe_elsewhere)
{
    put("a.R", lines(100, 199, ""));
    open_backlog(1300);
    assert_like(settle(20), "100-119");
    defer();
    commit();
    pass(0);
    assert_like(files("a.R"), "a.R: 100-199");
    defer();
    commit();
    pass(0);
    assert_like(files("a.R"), "a.R: 121-199");
    backlog_set_rules(backlog, (struct backlog_rules){.limit = 200, .highwater = 1200});
    defer();
    commit();
    pass(0);
    assert_like(files("a.R"), "a.R: 121-199");
    struct entry *entry = take();
    commit_holding(entry);
    pass(0);
    assert_like(files("a.R"), "a.R: 123-199");
    backlog_give_back(backlog, entry);
    assert_like(settle(2), "123-124");
    backlog_free(backlog);
}

TEST(a_file_of_our_own_that_has_shrunk_is_not_undone)
{
    open_backlog(0);
    save(BACKLOG_WAITING, 1000, 9999);
    backlog_set_rules(backlog, (struct backlog_rules){.limit = 200000, .highwater = 200000});
    settle(5000);
    commit();
    backlog_finish_tasks();
    assert_like(files("a.R"), "a.R: 6000-9999");
    assert_int_equal(entries(), 4000);
    backlog_free(backlog);
}

TEST(a_shrink_ends_with_its_file)
{
    put("a.R", lines(100, 199, ""));
    put("a.B.00000001", lines(1, 1, ""));
    open_backlog(700);
    settle(60);
    commit();
    assert_like(settle(41), "160-199, 1");
    pass(0);
    assert_like(files("a.[BR]*"), "a.R: 1; a.R.checkpoint");
    backlog_free(backlog);
}

TEST(a_file_that_has_grown_meanwhile_is_not_replaced)
{
    put("a.R", lines(100, 199, ""));
    open_backlog(700);
    settle(60);
    commit();
    append("a.R", lines(200, 200, ""));
    pass(0);
    assert_like(settle(99), "160-200");
    backlog_free(backlog);
}

/* ---- Compacting ---- */

static void note_result(void *owner, int result)
{
    *(int *)owner = result;
}

static int compact(const char *before, const char *added)
{
    int result = 1;
    put("file", before);
    leap(MINUTE);
    assert_non_null(compact_start(AT_FDCWD, "file", 4, note_result, &result));
    append("file", added);
    compact_finish_all();
    return result;
}

TEST(compacting_closes_the_gaps_that_are_worth_it_and_keeps_the_files_time)
{
    struct stat status;
    assert_int_equal(compact("\n\n\na\n\n\n\n\nb\n\nc\n", ""), 0);
    assert_like(content("file"), "\n\n\na\nb\nc\n");
    assert_true(stat("file", &status) == 0 && file_modified(&status) == EPOCH + 1);
    assert_int_equal(compact("\n\n\n\na\n", "b\n"), 0);
    assert_like(content("file"), "a\nb\n\n\n\n\n");
}

TEST(compacting_loses_no_line_to_a_fault)
{
    static const char *const cases[][2] = {
        {"sync file", "a\n\n\na\n"}, {"read file", "\n\n\n\na\n"}, {"cut file", "a\n\n\n\n\n"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        fail_calls(cases[i][0], EIO);
        assert_int_equal(compact("\n\n\n\na\n", ""), -EIO);
        mend_disk();
        assert_like(content("file"), cases[i][1]);
    }
}

TEST(a_file_that_has_shrunk_gets_its_name_synced_and_a_checkpoint_of_its_own)
{
    put("a.R", lines(100, 199, ""));
    open_backlog(300);
    settle(80);
    struct entry *held = take();
    settle(5);
    for (int round = 0; round < 2; round++) {
        commit_holding(held);
        pass(0);
    }
    assert_like(files("a.R"), "a.R: 180-199");
    commit_holding(held);
    assert_like(calls(), "*rename a.R.new\nsync .\n*");
    backlog_release(backlog, held);
    backlog_free(backlog);
    open_backlog(0);
    assert_like(settle(99), "180, 186-199");
    backlog_free(backlog);
}

TEST(a_large_file_that_shrinks_while_it_is_counted_is_counted_anew)
{
    put("a.R", lines(10000, 39999, ""));
    task_time = SECOND;
    open_backlog(300000);
    settle(20000);
    task_time = 0;
    for (int round = 0; round < 3; round++) {
        commit();
        pass(0);
    }
    pass(2 * SECOND);
    assert_like(files("a.R"), "a.R: 30000-39999");
    assert_true(entries() == 10000 && !backlog_totals(backlog).estimated);
    backlog_free(backlog);
}

TEST(held_entries_count_as_waiting_once_they_are_released)
{
    open_backlog(0);
    save(BACKLOG_HELD, 1, 3);
    commit();
    backlog_release_held(backlog);
    assert_true(backlog_totals(backlog).waiting == 3 && backlog_totals(backlog).held == 0);
    assert_like(settle(9), "1-3");
    assert_true(backlog_totals(backlog).waiting == 0 && entries() == 0);
    backlog_free(backlog);
}

TEST(a_reader_counts_the_lines_that_it_does_not_understand)
{
    struct batch batch;
    struct entry *entry;
    put("list", format("junk\n%smore junk\n", lines(1, 1, "")));
    assert_int_equal(batch_open(&batch, AT_FDCWD, "list"), 0);
    while (batch_next(&batch, &entry) == 1)
        entry_release(entry);
    assert_int_equal(batch.senseless_lines, 2);
    batch_close(&batch);
}

TEST(the_part_of_a_file_that_was_put_off_is_freed_only_after_the_copies_are_synced)
{
    put("a.R", lines(100, 199, ""));
    open_backlog(600);
    settle(80);
    for (int round = 0; round < 2; round++) {
        defer();
        backlog_commit(backlog, &(struct mark){0});
        pass(0);
    }
    assert_like(files("a.R"), "a.R: 100-199");
    commit_other_process();
    defer();
    backlog_commit(backlog, &(struct mark){0});
    pass(0);
    assert_like(files("a.R"), "a.R: 182-199");
    commit_other_process();
    backlog_free(backlog);
}

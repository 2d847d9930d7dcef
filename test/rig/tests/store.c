/* The backlog directory, and the gate when calls fail. */
#include "rig.h"

#include "outfeed/queue/gate.h"
#include "outfeed/recover/directory_takeover.h"

static const char *explain(const char *path)
{
    struct text cause = {0};
    bool has_cause = store_explain(path, &cause);
    const char *words = format("%s", has_cause ? cause.data : "fit");
    text_free(&cause);
    return words;
}

TEST(a_directory_that_cannot_be_used_is_explained_and_leaves_nothing_open)
{
    struct store *store;
    put("file", "");
    assert_like(explain("./file"), "./file is no directory");
    assert_like(explain("./new/deep"), "fit");
    assert_int_equal(symlink(STORE_CLAIMS, STORE_CLAIMS), 0);
    assert_like(explain("."), "cannot open ./outfeed.claims: *");
    assert_int_equal(store_open(".", &store), -ELOOP);
    assert_null(store);
    remove_file(STORE_CLAIMS);
    other_process();
    assert_like(explain("."), "fit");
}

TEST(a_directory_that_is_not_there_is_empty_to_a_reader)
{
    struct store *store;
    assert_int_equal(store_open_read_only("none", &store), 0);
    store_close(store);
    assert_false(store_exists("none"));
}

TEST(a_scratch_directory_is_emptied_but_for_its_claims)
{
    struct store *store;
    assert_int_equal(store_open("scratch", &store), 0);
    assert_int_equal(mkdir("scratch/below", 0755), 0);
    put("scratch/below/file", "");
    put("scratch/file", "");
    store_empty_scratch(store);
    assert_like(files("scratch/*"), STORE_CLAIMS);
    store_remove_scratch(store);
    assert_like(files("scratch"), "");
}

TEST(a_directory_tells_which_instances_use_it)
{
    assert_false(store_is_in_use(".", NULL));
    store_join(other_process(), 0, "one");
    assert_true(store_is_in_use(".", NULL) && store_is_in_use(".", "one") &&
                !store_is_in_use(".", "two"));
}

TEST(a_failed_write_is_logged_once_and_forgotten_after_two_seconds)
{
    struct store *store = other_process();
    store_note_write(store, -ENOSPC);
    assert_like(logged(), "*cannot write there*");
    leap(SECOND);
    store_note_write(store, 0);
    assert_int_equal(store_error(store), -ENOSPC);
    leap(2 * SECOND);
    store_note_write(store, 0);
    store_note_write(store, 0);
    assert_like(logged(), format("%s: can be written again\n", store->path));
    store_note_write(store, -EIO);
    assert_int_equal(store_time_failing(store), 0);
}

TEST(the_first_commit_tries_a_sync_at_once_and_no_source_is_read_before_that)
{
    put("innfeed-dropped.A2000000000", lines(1, 1, " a"));
    launch("");
    task_time = 100 * MILLISECOND;
    assert_within(0, worker.store->commits_begun == 1);
    task_time = 0;
    pass(MOMENT);
    assert_true(!store_can_sync(worker.store) && count(COUNT_RECEIVED) == 0);
    assert_within(MOMENT + 10 * MILLISECOND, count(COUNT_RECEIVED) == 1);
    assert_like(calls(), "*remove outfeed.trial\nwrite outfeed.trial*sync outfeed.trial*");
}

TEST(a_new_name_or_a_step_brings_a_commit_within_half_a_second)
{
    start("");
    pass(100 * MILLISECOND);
    store_note_names(worker.store);
    assert_within(TICK_TIME, count_calls("sync .") == 1);
    commit_write(store_next_commit(worker.store), AT_FDCWD, "step", span_of("x"));
    assert_within(TICK_TIME, count_files("step") == 1);
}

TEST(what_a_commit_cannot_write_or_remove_is_logged_and_stops_nothing)
{
    put("old", "");
    fail_calls("cut new", EIO);
    fail_calls("remove old", EIO);
    commit_write(store_next_commit(other_process()), AT_FDCWD, "new", span_of("x"));
    commit_unlink(store_next_commit(other_process()), AT_FDCWD, "old");
    assert_int_equal(store_commit_now(other_process()), 0);
    assert_like(logged(), "ME: cannot write new*\nold: cannot remove it*");
}

/* ---- The gate ---- */

static int move_through_gate(void)
{
    struct gate gate = {0};
    struct stat status;
    put("old", lines(1, 9000, ""));
    put("old.checkpoint", "");
    assert_int_equal(stat("old", &status), 0);
    char *path = memory_string("old"), *checkpoint = memory_string("old.checkpoint");
    gate_add_original(&gate,
                      &(struct original){path, status.st_ino, status.st_size, 0, checkpoint});
    path[0] = checkpoint[0] = '?';
    struct draft *draft = gate_add_draft(&gate, "draft");
    for (int number = 1; number <= 9000; number += 1000)
        draft_add(draft, span_of(lines(number, number + 999, "")));
    int result = gate_publish(&gate, draft, "new");
    put("draft", "another's");
    result = result < 0 ? result : gate_remove_originals(&gate);
    gate_free(&gate);
    free(path);
    free(checkpoint);
    return result;
}

TEST(the_gate_writes_as_it_goes_and_removes_last)
{
    assert_int_equal(move_through_gate(), 0);
    assert_like(calls(), "create draft\nwrite draft\nwrite draft\n*sync draft\nrename draft\nsync "
                         ".\nremove old\nremove old.checkpoint\n");
    assert_like(files("[dno][rel]*"), "draft; new: 1-9000");
}

TEST(the_gate_keeps_the_original_whichever_call_fails)
{
    static const char *const faults[] = {"create draft", "write draft", "sync draft",
                                         "rename draft", "sync .",      "open old",
                                         "remove old"};
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        fail_calls(faults[i], EIO);
        assert_int_equal(move_through_gate(), -EIO);
        mend_disk();
        assert_like(files("old*"), "old: 1-9000; old.checkpoint");
        unlink("new");
        unlink("draft");
    }
}

static bool wants_all(void *owner, struct span peer)
{
    (void)owner, (void)peer;
    return true;
}

TEST(a_directory_on_another_file_system_is_copied_and_then_removed)
{
    struct store *store;
    assert_int_equal(store_open("from", &store), 0);
    store_close(store);
    put("from/a.B.00000001", lines(2, 2, ""));
    put("a.B.00000001", lines(1, 1, ""));
    fail_calls("rename a.B*", EXDEV);
    fail_calls("sync outfeed.incoming*", EIO);
    assert_int_equal(directory_takeover_run("from", ".", false, wants_all, NULL), -EIO);
    assert_like(files("from/a.*"), "a.B: 2");
    assert_like(files("outfeed.incoming*"), "");
    mend_disk();
    fail_calls("rename a.B*", EXDEV);
    assert_int_equal(directory_takeover_run("from", ".", false, wants_all, NULL), 1);
    assert_like(files("a.*"), "a.B: 1; a.B: 2");
    assert_like(files("from/a.*"), "");

    put("from/a.R", lines(3, 3, ""));
    assert_int_equal(directory_takeover_run("from", ".", true, wants_all, NULL), 1);
    assert_like(files("a.B.6b49d200"), "a.B: 3");
}

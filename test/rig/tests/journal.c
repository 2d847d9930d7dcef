/* A journal, with no worker. */
#include "rig.h"

#include "outfeed/recover/dead_journal.h"

#define SEGMENTS "journal.*.0*"

static struct journal *journal;
static int64_t positions[ARTICLES];

/* A batch of one line has 20 bytes. */
static void open_journal(int64_t segment_size)
{
    journal = journal_new(other_process(), &(struct writer){0}, segment_size);
    commit_other_process();
    calls();
}

static void add(int number)
{
    positions[number] =
        journal_add(journal, &(struct line){.token = span_of(format("g/%d", number)),
                                            .id = span_of(format("<%d@t>", number)),
                                            .peers = span_of("a"),
                                            .arrived = SECOND});
}

static int write_lines(int first, int last)
{
    int result = 0;
    for (int number = first; number <= last; number++) {
        add(number);
        result = journal_write(journal);
    }
    return result;
}

/* A peer holds the lines from `first` to `last`, and one that it has taken before them. 0 for none.
 */
static void hold(int taken, int first, int last)
{
    struct mark mark = {.next = first > 0 ? positions[first] : journal_end(journal)};
    if (taken > 0)
        mark_add_open(&mark, positions[taken]);
    journal_hold(journal, "a", &mark, positions[first > 0 ? last : taken]);
    ring_free(&mark.open);
}

static bool commit(void)
{
    journal_sync(journal, store_next_commit(other_process()));
    bool all_saved = journal_commit(journal, false);
    commit_other_process();
    return all_saved;
}

TEST(a_segment_stays_for_as_long_as_a_line_of_it_is_held)
{
    open_journal(18);
    int descriptors = count_descriptors();
    write_lines(1, 6);
    hold(2, 4, 5);
    assert_true(commit());
    assert_like(files(SEGMENTS), "journal: 2; journal: 4; journal: 5");
    assert_int_equal(count_descriptors(), descriptors);
    hold(0, 5, 5);
    commit();
    assert_like(files(SEGMENTS), "journal: 5");
    assert_false(journal_rewrite(journal, positions[5]));
    commit();
    assert_like(files(SEGMENTS), "");
    assert_true(journal_rewrite(journal, journal_end(journal)));
    journal_free(journal);
}

TEST(at_most_eight_segments_wait_for_a_sync)
{
    open_journal(1);
    for (int round = 0; round < 2; round++) {
        write_lines(1, 12);
        assert_like(files(SEGMENTS), "*journal: 7; journal: 8-12");
        assert_int_equal(count_files(SEGMENTS), 8);
        commit();
        write_lines(13, 13);
        commit();
    }
    journal_free(journal);
}

TEST(a_line_is_synced_once_and_a_checkpoint_is_written_only_if_it_changes)
{
    open_journal(1000);
    commit();
    assert_like(calls(), "");
    write_lines(1, 1);
    for (int round = 0; round < 2; round++) {
        hold(1, 0, 0);
        commit();
        assert_int_equal(count_calls("sync journal*") + count_calls("write *checkpoint"), 2);
        struct commit apart = {0};
        journal_sync_apart(journal, &apart);
        assert_int_equal(apart.steps.count, 0);
    }
    journal_free(journal);
}

TEST(a_sync_apart_makes_a_new_segments_name_last_too)
{
    open_journal(1000);
    for (int is_new = 1; is_new >= 0; is_new--) {
        struct commit apart = {0};
        write_lines(1, 1);
        calls();
        journal_sync_apart(journal, &apart);
        commit_run(&apart);
        commit_finish(&apart, true);
        assert_like(calls(), is_new ? "sync .\nsync journal*" : "sync journal*");
        commit();
    }
    journal_free(journal);
}

TEST(lines_that_could_not_be_written_leave_blanks_and_are_unsaved_while_held)
{
    open_journal(100000);
    write_lines(1, 1);
    leave_room(7);
    assert_int_equal(write_lines(2, 2), -ENOSPC);
    mend_disk();
    add(3);
    journal_skip(journal);
    assert_false(journal_has_batch(journal));
    assert_int_equal(journal_unsaved_end(journal), journal_end(journal));
    write_lines(4, 4);
    assert_like(content(SEGMENTS) + positions[2] - 6, "\n\n\n\n*\n\n#1000\ng/4 <4@t> a\n");
    assert_like(content(SEGMENTS) + positions[4], "g/4 *");
    hold(3, 0, 0);
    assert_false(commit());
    hold(4, 0, 0);
    assert_true(commit());
    journal_free(journal);
}

TEST(after_a_long_gap_or_a_file_too_large_a_new_segment_begins)
{
    open_journal(100000);
    write_lines(1, 1);
    for (int count = 0; count < 1400; count++)
        add(2);
    journal_skip(journal);
    fail_calls("create journal*", ENOSPC);
    assert_int_equal(write_lines(3, 3), -ENOSPC);
    mend_disk();
    write_lines(4, 4);
    fail_calls("write journal*", EFBIG);
    write_lines(5, 6);
    mend_disk();
    write_lines(7, 7);
    assert_like(files(SEGMENTS), "journal: 1; journal: 4; journal: 7");
    assert_true(journal_rewrite(journal, 0));
    journal_free(journal);
}

TEST(settled_lines_are_erased_only_within_one_page)
{
    open_journal(100000);
    for (int count = 0; count < 226; count++)
        write_lines(1, 1);
    commit();
    write_lines(2, 2);
    assert_true(journal_may_erase(journal));
    write_lines(3, 3);
    assert_false(journal_may_erase(journal));
    commit();
    add(4);
    journal_skip(journal);
    write_lines(5, 5);
    assert_false(journal_may_erase(journal));
    journal_free(journal);
}

TEST(a_roll_back_touches_only_what_came_after_its_position)
{
    open_journal(36);
    write_lines(1, 2);
    int64_t position = journal_end(journal);
    write_lines(3, 5);
    calls();
    assert_true(journal_rewrite(journal, position));
    assert_int_equal(count_calls("write *"), 2);
    journal_cut(journal, position + 18);
    assert_like(files(SEGMENTS), "journal: 1-2; journal: 3; journal");
    calls();
    journal_cut(journal, position);
    assert_int_equal(count_calls("cut *"), 2);
    journal_cut(journal, 0);
    assert_like(content(SEGMENTS), "");
    journal_free(journal);
}

/* ---- Another's journal ---- */

static const char *read_all(struct dead_journal *dead)
{
    struct text text = {0};
    int64_t arrived;
    while (dead_journal_read(dead, &text, &arrived) == 1)
        continue;
    const char *all = format("%s", text_span(&text).data);
    text_free(&text);
    return all;
}

static const struct found_journal *find(struct findings *findings, int segments)
{
    findings_free(findings);
    for (int i = 0; i < segments; i++)
        findings_add_journal_file(findings, span_of("1-1"), i * 256);
    return pointers_at(&findings->journals, 0);
}

TEST(a_journal_that_is_held_is_read_as_it_was_within_a_budget_of_descriptors)
{
    struct findings findings = {0};
    struct dead_journal *dead;
    for (int i = 0; i < 4; i++)
        put(format("journal.1-1.%016x", i * 256), lines(i + 1, i + 1, " a"));
    assert_int_equal(dead_journal_open(other_process(), find(&findings, 1), &dead), 0);
    int descriptors = 2;
    dead_journal_hold(dead, find(&findings, 1), &descriptors);
    dead_journal_hold(dead, find(&findings, 4), &descriptors);
    assert_int_equal(descriptors, 0);
    append("journal.1-1.0000000000000000", lines(9, 9, " a"));
    for (int i = 0; i < 3; i++)
        remove_file(name_of(SEGMENTS));
    assert_like(read_all(dead), "g/1 <1@t> a\ng/2 <2@t> a\ng/4 <4@t> a\n");
    dead_journal_close(dead);
    findings_free(&findings);
}

static void note_finished(void *list, const struct original *file)
{
    *(const char **)list =
        format("%s%s %d %d; ", *(const char **)list, strrchr(file->path, '.') + 1, (int)file->size,
               (int)file->senseless_lines);
}

TEST(each_file_of_a_journal_is_reported_once_it_has_been_read)
{
    struct findings findings = {0};
    struct dead_journal *dead;
    const char *finished = "";
    put("journal.1-1.0000000000000000", "junk\ng/1 <1@t> a\n");
    put("journal.1-1.0000000000000100", "g/2 <2@t> a\ng/3");
    put("journal.1-1.checkpoint", "");
    assert_int_equal(dead_journal_open(other_process(), find(&findings, 2), &dead), 0);
    dead_journal_watch(dead, note_finished, &finished);
    read_all(dead);
    assert_like(finished, "0000000000000000 17 1; 0000000000000100 15 0; checkpoint 0 0; ");
    dead_journal_close(dead);
    findings_free(&findings);
}

TEST(a_journals_new_checkpoint_keeps_the_very_next_line_open)
{
    struct findings findings = {0};
    struct dead_journal *dead;
    struct text text = {0};
    struct mark mark = {.next = 100};
    int64_t arrived;
    put("journal.1-1.0000000000000000", "#1000\ng/1 <1@t> a\ng/2 <2@t> a\n");
    mark_add_open(&mark, 6);
    checkpoint_add(&text, "a", &mark);
    checkpoint_seal(&text);
    put("journal.1-1.checkpoint", text.data);
    for (int round = 0; round < 2; round++) {
        assert_int_equal(dead_journal_open(other_process(), find(&findings, 1), &dead), 0);
        for (int reads = 0; reads < 2; reads++)
            dead_journal_read(dead, &text, &arrived);
        dead_journal_add_checkpoint(dead, store_next_commit(other_process()));
        commit_other_process();
        assert_like(read_all(dead), "g/1 <1@t> a\n");
        dead_journal_close(dead);
    }
    ring_free(&mark.open);
    text_free(&text);
    findings_free(&findings);
}

TEST(a_line_at_the_very_start_of_a_segment_holds_that_segment_and_no_other)
{
    open_journal(1);
    write_lines(1, 3);
    struct mark mark = {.next = journal_end(journal)};
    int64_t start = (int64_t)strlen(content(name_of(SEGMENTS)));
    mark_add_open(&mark, start);
    journal_hold(journal, "a", &mark, start);
    ring_free(&mark.open);
    commit();
    assert_like(files(SEGMENTS), "journal: 2");
    journal_free(journal);
}

TEST(a_sync_apart_does_not_keep_a_failure_from_the_commit)
{
    static const char *const patterns[] = {".", "journal*"};
    for (size_t i = 0; i < COUNT_OF(patterns); i++) {
        struct commit apart = {0};
        open_journal(1000);
        write_lines(1, 1);
        lose_writes(patterns[i]);
        journal_sync_apart(journal, &apart);
        commit_run(&apart);
        assert_int_equal(apart.error, -EIO);
        commit_finish(&apart, true);
        hold(1, 0, 0);
        commit();
        assert_int_equal(other_process()->sync_error, -EIO);
        journal_free(journal);
        end_other_process();
        mend_disk();
        remove_file(name_of(SEGMENTS));
        remove_file(name_of("journal*"));
    }
}

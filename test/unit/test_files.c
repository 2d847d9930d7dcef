/* What removes, rewrites or moves a file of articles. */
#include "support.h"

#include "outfeed/base/file.h"
#include "outfeed/queue/commit.h"
#include "outfeed/queue/compact.h"
#include "outfeed/queue/gate.h"
#include "outfeed/queue/line_count.h"
#include "outfeed/queue/store.h"
#include "outfeed/recover/directory_takeover.h"
#include "outfeed/recover/leftover.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define LINE "@03004F4E4500000000000000000400000001@ <a@b>\n"

/* NULL for a file that must not be there. */
static void assert_file(const char *path, const char *expected)
{
    struct text content = {0};
    assert_int_equal(file_load(AT_FDCWD, path, SIZE_MAX, &content), expected != NULL ? 0 : -ENOENT);
    if (expected != NULL)
        assert_span(text_span(&content), expected);
    text_free(&content);
}

/* ---- The gate ---- */

static struct draft *copy_original(struct gate *gate)
{
    put_file("old", span_of(LINE));
    struct draft *draft = gate_add_draft(gate, "draft");
    assert_int_equal(gate_copy_original(gate, draft, "old"), 0);
    return draft;
}

static void assert_kept(struct gate *gate, int error)
{
    assert_int_equal(gate_remove_originals(gate), error);
    assert_true(gate->error.length > 0 && access("old", F_OK) == 0);
    gate_free(gate);
    *gate = (struct gate){0};
    unlink("new");
    assert_file("draft", NULL);
}

TEST(an_original_goes_once_its_copy_is_published)
{
    struct gate gate = {0};
    struct draft *draft = copy_original(&gate);
    put_file("taken", span_of("x"));
    assert_int_equal(gate_publish(&gate, draft, "taken"), -EEXIST);
    draft_add(draft, span_of("more\n"));
    assert_int_equal(gate_publish(&gate, draft, "new"), 0);
    gate_add_draft(&gate, "empty");
    assert_int_equal(gate_remove_originals(&gate), 0);
    gate_free(&gate);
    assert_file("taken", "x");
    assert_file("new", LINE "more\n");
    assert_file("old", NULL);
}

TEST(an_original_stays_on_any_doubt)
{
    struct gate gate = {0};
    copy_original(&gate);
    assert_kept(&gate, -EINVAL);

    assert_int_equal(gate_publish(&gate, copy_original(&gate), "no/new"), -ENOENT);
    assert_kept(&gate, -EINVAL);

    assert_int_equal(gate_publish(&gate, copy_original(&gate), "new"), 0);
    int writer = open("old", O_WRONLY | O_APPEND);
    assert_kept(&gate, -EBUSY);
    close(writer);

    assert_int_equal(gate_publish(&gate, copy_original(&gate), "new"), 0);
    assert_int_equal(truncate("old", 1000), 0);
    assert_kept(&gate, -ESTALE);

    gate_add_original(&gate, &(struct original){.path = "old", .senseless_lines = 1});
    assert_kept(&gate, -EILSEQ);

    copy_original(&gate);
    struct draft *unwritable = gate_add_draft(&gate, "no/draft");
    draft_add(unwritable, span_of(LINE));
    assert_int_equal(gate_publish(&gate, unwritable, "new"), -ENOENT);
    assert_kept(&gate, -EINVAL);
}

TEST(a_draft_takes_the_place_of_an_original_that_has_not_changed)
{
    for (int has_grown = 0; has_grown <= 1; has_grown++) {
        struct gate gate = {0};
        struct stat status;
        draft_add(copy_original(&gate), span_of("more\n"));
        assert_int_equal(chmod("old", 0640), 0);
        if (has_grown)
            assert_int_equal(truncate("old", 1), 0);
        assert_int_equal(gate_replace_original(&gate), has_grown ? -ESTALE : 0);
        gate_free(&gate);
        assert_file("old", has_grown ? "@" : LINE "more\n");
        assert_true(stat("old", &status) == 0 && (status.st_mode & 0777) == 0640);
    }
}

TEST(a_draft_of_a_file_that_has_shrunk_is_not_published)
{
    struct gate gate = {0};
    put_file("old", span_of(LINE));
    int fd = open("old", O_RDONLY);
    struct draft *draft = gate_add_draft(&gate, "draft");
    draft_add_range(draft, fd, 0, 1000);
    assert_int_equal(gate_publish(&gate, draft, "new"), -ESTALE);
    assert_file("new", NULL);
    close(fd);
    gate_free(&gate);
}

/* ---- Commits ---- */

static void note_done(void *owner, bool done)
{
    *(int *)owner = done;
}

TEST(a_commit_writes_the_last_content_of_each_file)
{
    for (int has_failed = 0; has_failed <= 1; has_failed++) {
        struct commit commit = {0}, later = {.error = has_failed ? -EIO : 0};
        int is_done = -1;
        put_file("a", span_of("a long one"));
        put_file("c", span_of("c"));
        commit_write(&commit, AT_FDCWD, "a", span_of("1"));
        commit_write(&commit, AT_FDCWD, "b", span_of("2"));
        commit_write(&commit, AT_FDCWD, "a", span_of("3"));
        assert_int_equal(commit.steps.count, 2);
        commit_unlink(&later, AT_FDCWD, "c");
        commit_notify(&later, note_done, &is_done);
        commit_merge(&commit, &later);
        commit_run(&commit);
        commit_finish(&commit, true);
        assert_int_equal(is_done, !has_failed);
        assert_file("a", has_failed ? "a long one" : "3");
        assert_file("b", "2");
        assert_file("c", has_failed ? "c" : NULL);
    }
}

/* ---- Large files ---- */

static void note_result(void *owner, int result)
{
    *(int *)owner = result;
}

TEST(compacting_keeps_every_line_in_its_order)
{
    struct text before = {0}, after = {0};
    uint64_t seed = 1;
    for (int number = 0; number < 20000; number++) {
        for (unsigned gap = number == 0 ? 100 : next_random(&seed, 30); gap > 0; gap--)
            text_add_string(&before, "\n");
        text_format(&before, "line %d\n", number);
        text_format(&after, "line %d\n", number);
    }
    text_add_string(&before, "no end");
    text_add_string(&after, "no end");
    put_file("file", text_span(&before));

    struct line_total total = {0};
    struct line_count count = {.total = &total};
    int fd = open("file", O_RDWR), result = 1;
    line_count_start(&count, fd, 0, AT_FDCWD, "file");
    line_count_add(&count, -5);
    assert_int_equal(total.estimates, 1);
    line_count_finish_all();
    assert_true(total.lines == 20001 - 5 && total.estimates == 0);

    assert_non_null(compact_start(AT_FDCWD, "file", 1, note_result, &result));
    compact_finish_all();
    assert_int_equal(result, 0);
    assert_file("file", after.data);
    close(fd);
    text_free(&before);
    text_free(&after);
}

/* ---- Directories ---- */

static bool is_peer_a(void *owner, struct span peer)
{
    (void)owner;
    return span_is(peer, "a");
}

static void put_below(const char *directory, const char *name, const char *content)
{
    char *path = path_join(directory, name);
    put_file(path, span_of(content));
    free(path);
}

TEST(a_directory_is_taken_over)
{
    const char *from = "from";
    struct store *store;
    assert_int_equal(store_open(from, &store), 0);
    assert_int_equal(mkdir("to", 0755), 0);
    put_below(from, "a.R", "1");
    put_below(from, "a.B.00000005", "2");
    put_below(from, "b.B.00000005", "3");
    put_below(from, "journal.1-1.0000000000000000", "4");
    put_below("to", "a.B.00000005", "5");

    assert_true(store_claim(store, "any", "thing"));
    assert_int_equal(directory_takeover_run(from, "to", false, is_peer_a, NULL), -EBUSY);
    store_unclaim(store, "any", "thing");
    assert_int_equal(directory_takeover_run(from, "to", false, is_peer_a, NULL), 3);
    assert_int_equal(directory_takeover_run(from, "to", false, is_peer_a, NULL), 0);
    assert_file("to/a.B.00000001", "1");
    assert_file("to/a.B.00000005", "5");
    assert_file("to/a.B.00000006", "2");
    assert_file("to/b.B.00000005", NULL);
    assert_file("to/journal.1-1.0000000000000000", "4");
    store_remove_scratch(store);
    assert_int_equal(access(from, F_OK), -1);
}

TEST(only_a_closed_list_of_articles_is_ready_to_be_taken)
{
    static const char *const others[] = {"#! rnews 5\n" LINE,
                                         "#! cunbatch\n" LINE,
                                         "From me\n" LINE,
                                         "Path: a\n" LINE,
                                         "some words\n",
                                         "no line end",
                                         "\xef\xbb\xbf"
                                         "From me\n" LINE,
                                         "a: b\nnewsgroups: c\n" LINE,
                                         "\xff\xfe" LINE};
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        put_file("file", span_of(others[i]));
        assert_int_equal(leftover_examine("file"), LEFTOVER_ABSENT);
    }
    const struct span lists[] = {BYTES("12   \nhalf\n" LINE),
                                 BYTES("\xef\xbb\xbf"
                                       "12\n"),
                                 BYTES("12\r\n\r\n"),
                                 BYTES("half\ng/1 <a@b>"),
                                 BYTES("half\0\0" LINE),
                                 BYTES("Subject: a\nPath\n" LINE)};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        put_file("file", lists[i]);
        assert_int_equal(leftover_examine("file"), LEFTOVER_READY);
    }
    assert_true(symlink("file", "link") == 0 && leftover_examine("link") == LEFTOVER_ABSENT);
    int writer = open("file", O_WRONLY);
    assert_int_equal(leftover_examine("file"), LEFTOVER_BUSY);
    close(writer);
}

TEST(a_file_that_names_a_living_process_is_left_to_it)
{
    for (int lives = 0; lives <= 1; lives++) {
        long pid = lives ? getpid() : 2000000000;
        char *batch = memory_format("host.%ld.tmp", pid),
             *dropped = memory_format("innfeed-dropped.A%ld", pid);
        put_file(batch, span_of(LINE));
        put_file(dropped, span_of(LINE));
        put_file("a.lock", span_of(dropped + strlen("innfeed-dropped.A")));
        assert_int_equal(leftover_is_open(AT_FDCWD, batch), lives);
        assert_int_equal(leftover_is_being_dropped(AT_FDCWD, dropped), lives);
        assert_int_equal(leftover_is_locked(AT_FDCWD, "a"), lives);
        free(batch);
        free(dropped);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_SCRATCH(an_original_goes_once_its_copy_is_published),
        IN_SCRATCH(an_original_stays_on_any_doubt),
        IN_SCRATCH(a_draft_takes_the_place_of_an_original_that_has_not_changed),
        IN_SCRATCH(a_draft_of_a_file_that_has_shrunk_is_not_published),
        IN_SCRATCH(a_commit_writes_the_last_content_of_each_file),
        IN_SCRATCH(compacting_keeps_every_line_in_its_order),
        IN_SCRATCH(a_directory_is_taken_over),

        IN_SCRATCH(only_a_closed_list_of_articles_is_ready_to_be_taken),
        IN_SCRATCH(a_file_that_names_a_living_process_is_left_to_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

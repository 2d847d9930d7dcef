/* The file formats are written out here as they were released. Later versions must still read them.
 */
#include "support.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/process.h"
#include "outfeed/offline/walk.h"
#include "outfeed/queue/backlog.h"
#include "outfeed/queue/journal.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define TOKEN "@03004F4E4500000000000000000400000001@"

TEST(batch_layouts)
{
    const char *cases[][3] = {
        {TOKEN " <a@b>", TOKEN, "<a@b>"},
        {TOKEN " <a@b> peer x=1 later=field", TOKEN, "<a@b>"},
        {TOKEN " 1234", TOKEN, ""},
        {"alt/test/1", "alt/test/1", ""},
        {"1700000000 <a@b> alt/test/1", "alt/test/1", "<a@b>"},
        {"12390 <a@b> t=5", "12390", "<a@b>"},
        {"junk", NULL},
        {TOKEN " <a@b", NULL},
        {"0400000001@ <a@b>", NULL},
        {"<a@b>", "?", "<a@b>"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct line line;
        assert_int_equal(line_parse_batch(span_of(cases[i][0]), &line), cases[i][1] != NULL);
        if (cases[i][1] != NULL) {
            assert_span(line.token, cases[i][1]);
            assert_span(line.id, cases[i][2]);
        }
    }
}

TEST(a_torn_line_keeps_no_field)
{
    struct line line;
    assert_true(line_parse_torn(span_of(TOKEN " <a@b> t=17"), &line));
    assert_int_equal(line.arrived, 0);
    assert_false(line_parse_torn(span_of("/spool/alt/te"), &line));
}

static void list_entry(void *owner, struct span peer, struct entry *entry)
{
    (void)peer;
    entry_format(entry, owner);
}

static void put_sealed(const char *name, const char *marks)
{
    struct text content = {0};
    text_format(&content, "outfeed checkpoint 1\n%s", marks);
    text_format(&content, "end %016llx\nleft over",
                (unsigned long long)span_hash(text_span(&content)));
    put_file(name, text_span(&content));
    text_free(&content);
}

TEST(format_1_opens_whole)
{
    put_file("a.R",
             span_of("/1 <1@t> t=1000\n/2 <2@t> t=1000\n/3 <3@t> t=1000\n/4 <4@t> t=1000\n"));
    utimensat(AT_FDCWD, "a.R", (struct timespec[]){{1}, {1}}, 0);
    put_sealed("a.R.checkpoint", "40-f4240-20aa0760ff921079 48 16\n");
    put_file("a.B.5db93971", span_of(TOKEN " - t=2000\n? <5@t> t=2000\n"));
    put_file("a.D.5db93972", span_of("/6 <6@t> t=3000 r=14000 d=2 s=1\n"));
    put_file("journal.0659ba1f000000-77.0000000000000100",
             span_of("#4000\n/7 <7@t> a b\n/8 <8@t> a b\n/9 <9@t> b\n#5000\n/10 <10@t> b a\n"));
    put_sealed("journal.0659ba1f000000-77.checkpoint", "a 288 275\n/ 305\n");

    struct store *store;
    struct text a = {0}, b = {0};
    assert_int_equal(store_open_read_only(".", &store), 0);
    struct settings *settings = settings_load(NULL, NULL, 0);
    struct finder *finder =
        finder_new(".", settings, &(struct role){.program = "outfeed", .arguments = ""});
    assert_int_equal(walk_run(&(struct walk){.store = store,
                                             .finder = finder,
                                             .only_peer = "a",
                                             .is_exact = true,
                                             .entry = list_entry,
                                             .owner = &a}),
                     0);
    assert_int_equal(walk_run(&(struct walk){.store = store,
                                             .finder = finder,
                                             .only_peer = "b",
                                             .is_exact = true,
                                             .entry = list_entry,
                                             .owner = &b}),
                     0);
    assert_span(text_span(&a),
                "/2 <2@t> t=1000\n/4 <4@t> t=1000\n" TOKEN " - t=2000\n? <5@t> t=2000\n"
                "/6 <6@t> t=3000 r=14000 d=2 s=1\n/8 <8@t> t=4000\n/10 <10@t> t=5000\n");
    assert_span(text_span(&b), "/10 <10@t> t=5000\n");
    text_free(&a);
    text_free(&b);
    finder_free(finder);
    settings_free(settings);
    store_close(store);
}

TEST(any_change_to_a_checkpoint_voids_it)
{
    struct text content = {0};
    struct checkpoint checkpoint = {0};
    checkpoint_add(&content, "end", &(struct mark){.next = 1234567890123456});
    checkpoint_add(&content, "peer", &(struct mark){.next = 99});
    checkpoint_seal(&content);
    for (size_t i = 0; i < content.length; i++) {
        content.data[i] ^= 1;
        assert_false(checkpoint_parse(&checkpoint, text_span(&content)));
        content.data[i] ^= 1;
    }
    text_free(&content);
}

static void append_one(struct backlog *backlog, const char *id)
{
    struct ring queue = {0};
    entries_push(&queue, entry_new(&(struct line){.token = span_of("/path"), .id = span_of(id)},
                                   HOME_JOURNAL, 0));
    assert_int_equal(backlog_append(backlog, BACKLOG_WAITING, &queue, 1), 0);
    ring_free(&queue);
}

static void notice(void *backlog, const char *name)
{
    if (span_starts(span_of(name), "a."))
        backlog_notice(backlog, name);
}

static void expect_next(struct store *store, struct backlog *backlog, const char *id)
{
    int64_t retry;
    store_begin_scan(store);
    file_list(store->directory, notice, backlog);
    backlog_end_scan(backlog);
    struct entry *entry = backlog_peek(backlog, clock_now(), &retry);
    assert_span(entry != NULL ? entry_id(entry) : span_of(""), id);
    if (entry != NULL)
        backlog_release(backlog, backlog_take(backlog));
}

TEST(one_process_reads_and_only_what_others_have_closed)
{
    struct store *first, *second;
    assert_int_equal(store_open(".", &first), 0);
    assert_int_equal(store_open(".", &second), 0);
    /* A rank taken from a process lies up to 10 ms after its start. The first must be later. */
    while (clock_since_boot() < process_start(getpid()) + 10 * MILLISECOND)
        continue;
    store_join(first, 0, "");
    store_join(second, getpid(), "");
    assert_true(store_has_newer_user(second) && !store_has_newer_user(first));
    struct backlog *reader = backlog_new(first, "a"), *writer = backlog_new(second, "a");
    assert_true(backlog_claim(reader));
    assert_false(backlog_claim(writer));

    append_one(writer, "<1@t>");
    expect_next(first, reader, "");
    expect_next(second, writer, "");
    backlog_offer_files(writer, NEVER);
    expect_next(first, reader, "<1@t>");

    backlog_free(reader);
    store_close(first);
    assert_true(backlog_claim(writer));
    backlog_free(writer);
    store_close(second);
}

TEST(files_stay_in_order_after_the_clock_was_ahead)
{
    struct store *store;
    put_file("a.B.f0000000", span_of("/path <1@t>\n"));
    assert_int_equal(store_open(".", &store), 0);
    struct backlog *backlog = backlog_new(store, "a");
    assert_true(backlog_claim(backlog));
    file_list(store->directory, notice, backlog);
    append_one(backlog, "<2@t>");
    expect_next(store, backlog, "<1@t>");
    expect_next(store, backlog, "<2@t>");
    backlog_free(backlog);
    store_close(store);
}

static size_t count_syncs(struct journal *journal, struct store *store)
{
    struct commit syncs = {0};
    journal_sync(journal, &syncs);
    size_t count = syncs.steps.count;
    commit_finish(&syncs, false);
    journal_commit(journal, false);
    assert_int_equal(store_commit_now(store), 0);
    return count;
}

static int64_t add_line(struct journal *journal, const char *id)
{
    int64_t position = journal_add(journal, &(struct line){.token = span_of(TOKEN),
                                                           .id = span_of(id),
                                                           .peers = span_of("a"),
                                                           .arrived = SECOND});
    assert_int_equal(journal_write(journal), 0);
    return position;
}

static void hold(struct journal *journal, int64_t position)
{
    struct mark mark = {.next = journal_end(journal)};
    mark_add_open(&mark, position);
    journal_hold(journal, "a", &mark, position);
    ring_free(&mark.open);
}

TEST(only_pending_lines_cost_a_sync_or_room_in_the_journal)
{
    struct store *store;
    assert_int_equal(store_open(".", &store), 0);
    struct journal *journal = journal_new(store, &(struct writer){0}, 1000000);
    add_line(journal, "<first@t>");
    assert_int_equal(count_syncs(journal, store), 0);

    int64_t position = add_line(journal, "<settled@t>");
    assert_int_equal(count_syncs(journal, store), 0);
    assert_int_equal(add_line(journal, "<held@t>"), position);
    hold(journal, position);
    assert_int_equal(count_syncs(journal, store), 1);

    add_line(journal, "<settled@t>");
    hold(journal, position);
    assert_int_equal(count_syncs(journal, store), 0);
    add_line(journal, "<copied@t>");
    store_note_copies(store);
    assert_int_equal(count_syncs(journal, store), 1);
    journal_free(journal);
    store_close(store);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(batch_layouts),
        cmocka_unit_test(a_torn_line_keeps_no_field),
        IN_SCRATCH(format_1_opens_whole),
        cmocka_unit_test(any_change_to_a_checkpoint_voids_it),
        IN_SCRATCH(one_process_reads_and_only_what_others_have_closed),
        IN_SCRATCH(files_stay_in_order_after_the_clock_was_ahead),
        IN_SCRATCH(only_pending_lines_cost_a_sync_or_room_in_the_journal),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

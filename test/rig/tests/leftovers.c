/* The files that other programs have left, and the directories that nobody uses any more. */
#include "rig.h"

#include "outfeed/input/bookmark.h"
#include "outfeed/recover/abandoned_directories.h"
#include "outfeed/recover/directory_takeover.h"
#include "outfeed/recover/finder.h"
#include "outfeed/recover/leftover.h"
#include "outfeed/recover/source.h"

#define CHANNEL "outfeed!:!*:Tc,Wnm*:/bin/outfeed\n"

static const char *outgoing(const char *name)
{
    return news_path(format("outgoing/%s", name));
}

static void put_newsfeeds(const char *entries)
{
    put(news_path("etc/newsfeeds"), entries);
}

/* What a finder makes of empty files of these names, such as "a.1234=a feed:x!": each batch with
 * its peer, and a feed with its default peer and the channel to flush. "..." if some file is in
 * use. */
static const char *find(const char *configuration, const char *directory, const char *names)
{
    const char *found = "";
    struct findings findings = {0};
    for (struct span rest = span_of(names), name; (name = span_word(&rest)).length > 0;)
        put(format("%s/%.*s", directory, SPAN_ARGS(name)), "");
    struct settings *settings = load_settings(configuration);
    struct finder *finder = finder_new(news_path("spool/innfeed"), settings, &worker.role);
    finder_scan(finder, true, &findings);
    for (size_t i = 0; i < findings.batches.count; i++) {
        const struct found_batch *batch = pointers_at(&findings.batches, i);
        const char *peer = batch->peer != NULL ? batch->peer : batch->default_peer;
        found =
            format("%s %s%s%s%s%s", found, batch->is_feed ? "feed:" : "", path_name(batch->path),
                   batch->peer != NULL ? "="
                   : peer != NULL      ? "~"
                                       : "",
                   peer != NULL ? peer : "", batch->channel != NULL ? "(flush)" : "");
    }
    found = format("%s%s", found, findings.may_change ? " ..." : "");
    findings_free(&findings);
    finder_free(finder);
    settings_free(settings);
    for (struct span rest = span_of(names), name; (name = span_word(&rest)).length > 0;)
        unlink(format("%s/%.*s", directory, SPAN_ARGS(name)));
    return found[0] != '\0' ? found + 1 : "";
}

TEST(innfeeds_files_are_found_for_the_peers_that_we_feed)
{
    const char *names = "A a.input a.output b b.output  innfeed-dropped.A2000000000 notes.txt";
    assert_like(find("", ".", names), "A=a innfeed-dropped.A2000000000 a.output=a a.input=a");
    assert_like(find("dynamic-peers: true", ".", names),
                "A=a innfeed-dropped.A2000000000 a.output=a b.output=b a.input=a");
    worker.role.sole_peer = "a";
    assert_like(find("", ".", names), "A=a a.output=a a.input=a");
    worker.role.is_private = true;
    assert_like(find("", ".", names), "");
}

TEST(files_of_a_program_that_still_runs_are_left_for_later)
{
    put("a.lock", format("%d\n", getpid()));
    assert_like(find("", ".", "a.output"), "...");
    fail_calls("open a.lock", EACCES);
    put("a.lock", "2000000000\n");
    assert_like(find("", ".", "a.output"), "...");
    assert_like(find("", ".", format("innfeed-dropped.A%d", getpid())), "...");
    assert_like(find("", outgoing(""), format("a.%d.tmp", getpid())), "...");
    put(news_path("run/LOCK.a"), format("%d\n", getpid()));
    assert_like(find("", outgoing(""), "a.work"), "...");
}

TEST(a_command_for_one_peer_finds_only_its_files_and_none_of_a_live_innfeed)
{
    worker.role.only_peer = "a";
    put_newsfeeds(CHANNEL "a:*:Tm:outfeed!\n");
    assert_like(find("peer a {}, peer b {}", ".", "a.output b.output innfeed-dropped.A2000000000"),
                "a.output=a");
    assert_like(find("peer a {}, peer b {}", outgoing(""), "a b b.1"), "feed:a=a");
    put_newsfeeds("innfeed!:!*:Tc,Wnm*:/bin/innfeed\na:*:Tm:innfeed!\n");
    assert_like(find("", ".", "a.output"), "");
    installation.is_absent = true;
    assert_like(find("", ".", "a.output"), "a.output=a");
}

TEST(batches_in_outgoing_are_found_by_peer_or_host)
{
    const char *peers =
        "peer a { ip-name: host.a }, peer b { ip-name: shared }, peer c { ip-name: shared }";
    assert_like(
        find(peers, outgoing(""),
             "a.12 a.2000000000.tmp a.rebatch a.work a=n a.x host.a host.a.12 shared.12 d.12"),
        "a.12=a a.2000000000.tmp=a a.rebatch=a a.work=a a=n=a host.a.12=a");
    assert_like(find(peers, outgoing(""), "a a.taken b.outfeed"), "feed:a=a feed:b=b");
    put_newsfeeds("a.1:*:Tf:\n");
    assert_like(find(peers, outgoing(""), "a.1 a.2"), "a.2=a");
}

TEST(what_newsfeeds_gives_to_another_program_is_not_found)
{
    put_newsfeeds(CHANNEL "a:*:Tf,Wnm:\nx:*:Tc:/bin/other host.b\n");
    assert_like(find("peer a { ip-name: host.a }, peer b { ip-name: host.b }", outgoing(""),
                     "a a.1 host.a.1 host.b.1 b.1"),
                "b.1=b");
}

TEST(innds_files_for_our_channels_are_found_wherever_they_lie)
{
    assert_like(find("", outgoing(""), "innfeed! other! outfeed!"), "feed:innfeed! feed:outfeed!");
    put_newsfeeds("innfeed!:!*:Tc,Wnm*:/bin/innfeed\nours:!*:Tc,Wnm*,Fspooled:/bin/outfeed\n");
    assert_like(find("", outgoing(""), "innfeed! spooled"), "feed:spooled~ours(flush)");
    assert_int_equal(mkdir(outgoing("spooled"), 0755), 0);
    worker.role.default_peer = "a";
    assert_like(find("", outgoing(""), ""), "feed:togo~a(flush)");
}

TEST(the_file_that_is_followed_is_no_leftover)
{
    worker.role = (struct role){.program = "outfeed",
                                .arguments = "",
                                .followed_site = "x!",
                                .followed_path = outgoing("x!")};
    put_newsfeeds("x!:!*:Tf,Wnm*:\n");
    assert_like(find("", outgoing(""), "x! x!.12"), "x!.12");
}

TEST(an_nntplink_finds_its_batches_under_all_their_names)
{
    worker.role = (struct role){.program = "nntplink",
                                .arguments = "a",
                                .on_channel = true,
                                .sole_peer = "a",
                                .aliases = {"site", "batch"}};
    put_newsfeeds("link:*:Tc:/bin/nntplink a\nbatch:*:Tf:\n");
    const char *names = "batch.1 link outfeed! site.1";
    assert_like(find("", outgoing(""), names), "feed:link=a(flush) site.1=a");
    worker.role.owns_aliases = true;
    assert_like(find("", outgoing(""), names), "batch.1=a feed:link=a(flush) site.1=a");
}

TEST(a_change_to_newsfeeds_or_to_the_peers_is_seen)
{
    put_newsfeeds("a:*:Tf:\n");
    put(outgoing("a"), lines(1, 1, ""));
    put("b.output", lines(2, 2, ""));
    start("");
    assert_like(stored(), "");
    put_newsfeeds(CHANNEL);
    assert_within(3 * SECOND, count(COUNT_ACCEPTED) == 1);
    reload("peer b {}");
    assert_within(MOMENT, count_files("b.output") == 0);
}

/* ---- Taking them ---- */

TEST(one_peers_batches_become_the_oldest_of_its_backlog_by_a_rename)
{
    put("a.B.00001000", lines(5, 5, ""));
    put("a.input", format("14 \n%s", lines(1, 2, "")));
    put("a.output", lines(3, 3, ""));
    put("a", lines(4, 4, ""));
    launch("queue-only: true");
    pass(SECOND);
    assert_like(calls(), "*rename a.input\n*sync .\n*");
    assert_like(logged(), "a grabbing external tape file *");
    assert_int_equal(pending(), 4);
    reload("");
    pass(SECOND);
    assert_like(stored(), "2-5");
}

TEST(a_batch_is_adopted_even_where_no_earlier_stamp_is_free)
{
    put("a.B.00000000", lines(1, 1, ""));
    put("a", lines(2, 2, ""));
    start("");
    assert_like(stored(), "1-2");
}

TEST(a_batch_that_is_dropped_in_is_sent_within_seconds_once_it_is_closed)
{
    start("");
    leap(HOUR);
    pass(MINUTE);
    put("a", lines(1, 1, ""));
    int writer = open("a", O_WRONLY);
    pass(5 * SECOND);
    assert_like(stored(), "");
    close(writer);
    assert_within(3 * SECOND, count(COUNT_ACCEPTED) == 1);
    pass(MINUTE);
    put(outgoing("a.1"), lines(2, 2, ""));
    assert_within(3 * SECOND, count(COUNT_ACCEPTED) == 2);
}

TEST(backlog_newfile_period_spaces_only_the_scans_for_others_files_and_not_at_first)
{
    start("backlog-newfile-period: 1h");
    put("a", lines(1, 1, ""));
    assert_within(5 * SECOND, count(COUNT_ACCEPTED) == 1);
    leap(10 * MINUTE);
    pass(MINUTE);
    put("a", lines(2, 2, ""));
    put("a.B.00000001", lines(3, 3, ""));
    pass(MINUTE);
    assert_like(stored(), "1, 3");
    uint64_t scan = scanner_scan_now(worker.scanner);
    assert_true(scanner_is_busy(worker.scanner) && !scanner_has_scanned(worker.scanner, scan));
    pass(MOMENT);
    assert_true(scanner_has_scanned(worker.scanner, scan));
    assert_like(stored(), "2");
}

TEST(a_short_backlog_newfile_period_is_kept)
{
    start("backlog-newfile-period: 0.2");
    put("a", lines(1, 1, ""));
    assert_within(200 * MILLISECOND + MOMENT, count(COUNT_ACCEPTED) == 1);
}

TEST(a_scan_that_is_asked_for_during_another_follows_it)
{
    start("");
    task_time = 100 * MILLISECOND;
    scanner_scan_now(worker.scanner);
    pass(MOMENT);
    uint64_t scan = scanner_scan_now(worker.scanner);
    assert_after(150 * MILLISECOND, 150 * MILLISECOND, scanner_has_scanned(worker.scanner, scan));
}

TEST(hundreds_of_files_are_taken_in_over_several_turns)
{
    for (int number = 1; number <= 200; number++) {
        put(format("a.B.%08x", 0x10000 + number), lines(number, number, ""));
        put(outgoing(format("a.%d", number)), lines(number, number, ""));
    }
    launch("queue-only: true");
    assert_within(0, pending() > 0);
    assert_int_equal(pending(), 128);
    assert_within(0, pending() > 200);
    assert_in_range(pending(), 201, 264);
    assert_within(0, pending() == 400);
}

TEST(a_batch_that_cannot_be_renamed_is_tried_again_or_copied)
{
    put(outgoing("a.1"), lines(1, 2, ""));
    fail_calls("rename a.1", EACCES);
    launch("");
    pass(SECOND);
    assert_like(logged(), "*cannot take it now*");
    mend_disk();
    fail_calls("rename a.1", EXDEV);
    pass(3 * SECOND);
    assert_like(stored(), "1-2");
    assert_like(calls(), "*sync a.[BR]*remove a.1\n*");
    assert_like(files("input*"), "");
}

TEST(batches_for_several_peers_are_read_into_their_backlogs_one_after_the_other)
{
    for (int number = 1; number <= 3; number++)
        put(format("innfeed-dropped.A200000000%d", number),
            format("%sjunk\n", lines(number, number, " a b")));
    launch("");
    assert_within(MOMENT, count(COUNT_RECEIVED) == 1);
    assert_true(scanner_has_leftovers(worker.scanner));
    uint64_t scans = worker.store->scans;
    assert_within(MOMENT, count(COUNT_RECEIVED) == 3);
    assert_int_equal(worker.store->scans, scans);
    pass(MOMENT);
    assert_like(files("[bi]*"), "b.B: 1; b.B: 2; b.B: 3");
    assert_like(content(STORE_UNREADABLE), "junk\njunk\njunk\n");
    assert_false(store_is_claimed_elsewhere(
        other_process(), "import", news_path("spool/innfeed/innfeed-dropped.A2000000001")));
}

TEST(a_batch_that_cannot_be_removed_is_not_sent_again)
{
    put("innfeed-dropped.A2000000000", lines(1, 2, " a"));
    fail_calls("remove innfeed-dropped*", EACCES);
    for (int restarts = 0; restarts <= 1; restarts++) {
        start("");
        pass(5 * SECOND);
        assert_int_equal(count(COUNT_RECEIVED), restarts == 0 ? 2 : 0);
        end_worker();
    }
}

TEST(a_batch_that_another_process_imports_or_that_cannot_be_opened_is_left_for_now)
{
    put("innfeed-dropped.A2000000000", lines(1, 1, " a"));
    assert_true(store_claim(other_process(), "import",
                            news_path("spool/innfeed/innfeed-dropped.A2000000000")));
    start("");
    fail_calls("open innfeed-dropped*", EIO);
    end_other_process();
    pass(5 * SECOND);
    assert_like(stored(), "");
    mend_disk();
    assert_within(5 * SECOND, count(COUNT_ACCEPTED) == 1);
}

TEST(innd_is_asked_once_a_minute_to_let_go_of_its_overflow_file)
{
    put_newsfeeds(CHANNEL);
    put(outgoing("outfeed!"), lines(1, 1, " a"));
    int writer = open(outgoing("outfeed!"), O_WRONLY);
    start("");
    assert_int_equal(installation.flushes, 1);
    assert_after(55 * SECOND, 58 * SECOND, installation.flushes == 2);
    close(writer);
    assert_within(3 * SECOND, count(COUNT_ACCEPTED) == 1);
    pass(MOMENT);
    assert_like(calls(), "*rename outfeed!\n*remove outfeed!.taken\n*");
}

TEST(an_overflow_file_may_begin_with_the_rest_of_a_line)
{
    put_newsfeeds(CHANNEL);
    put("piece.00000000-x-1", "g/1 <");
    put(outgoing("outfeed!"), "1@t> a\ng/2 <2@t> a\n");
    start("");
    assert_like(stored(), "2, 1");
    put(outgoing("outfeed!"), "g/3 <3@t> a\n");
    pass(5 * SECOND);
    assert_int_equal(count_calls("create piece*"), 0);
}

TEST(a_feed_that_was_followed_goes_ahead_of_the_newer_one_and_its_lines_may_name_no_peer)
{
    put_newsfeeds("site:!*:Tc,Wnm*:/bin/outfeed\n");
    worker.role.default_peer = "a";
    put(outgoing("site.outfeed"), lines(1, 1, ""));
    put(outgoing("site"), lines(2, 2, ""));
    start("");
    assert_like(stored(), "1-2");
    assert_like(files(outgoing("*")), "");
}

/* ---- Directories ---- */

static const char *make_directory(const char *name)
{
    struct store *store;
    const char *path = news_path(format("spool/%s", name));
    assert_int_equal(store_open(path, &store), 0);
    store_close(store);
    return path;
}

static const char *find_abandoned(const char *own, const char *entries, bool all)
{
    const char *found = "";
    struct ring abandoned = {0};
    put_newsfeeds(entries);
    struct newsfeeds *newsfeeds = sites_load();
    abandoned_find(news_path(own), newsfeeds, all, &abandoned);
    for (size_t i = 0; i < abandoned.count; i++) {
        const struct abandoned_directory *directory = pointers_at(&abandoned, i);
        found = format("%s%s=%s ", found, path_name(directory->directory),
                       directory->site != NULL ? directory->site : "");
    }
    abandoned_free(&abandoned);
    newsfeeds_free(newsfeeds);
    return found;
}

TEST(a_services_directory_is_abandoned_once_no_entry_leads_to_it)
{
    make_directory("innfeed");
    make_directory("innfeed-one");
    make_directory("innfeed-mine");
    make_directory("other");
    put(outgoing("one"), "");
    assert_like(find_abandoned("spool/innfeed", "one:*:Tm:outfeed!\n", false), "innfeed-one=one ");
    assert_like(find_abandoned("spool/innfeed", "one:*:Tf:\n", false), "");
    assert_like(find_abandoned("spool/innfeed", "x:*:Tc:/bin/outfeed -b innfeed-one\n", false), "");
    assert_like(find_abandoned("spool/innfeed", "", false), "");
    assert_like(find_abandoned("spool/other", "x:*:Tf:\n", false), "");
    assert_like(find_abandoned("spool/innfeed", "one:*:Tf:\n", true),
                "innfeed-mine=mine innfeed-one=one ");
    assert_like(find_abandoned("spool/innfeed-one", "one:*:Tf:\n", false), "innfeed=outfeed! ");
    static const char *const users[] = {"outfeed!:*:Tf:\n", "innfeed!:*:Tf:\n",
                                        "x:*:Tc:/bin/outfeed\n", "x:*:Tc:/bin/innfeed\n",
                                        "x:*:Tc:/bin/nntplink\n"};
    for (size_t i = 0; i < COUNT_OF(users); i++)
        assert_like(find_abandoned("spool/innfeed-one", users[i], false), "");
}

TEST(a_refuge_is_abandoned_for_all_but_itself)
{
    make_directory("../outgoing/outfeed.refuge");
    assert_like(find_abandoned("spool/innfeed", "", false), "outfeed.refuge= ");
    char *refuges[2][REFUGES];
    abandoned_name_refuges("one", refuges[0]);
    installation.is_absent = true;
    abandoned_name_refuges("one", refuges[1]);
    assert_like(refuges[0][1], "/var/tmp/outfeed-*");
    assert_true(refuges[1][0] == NULL && strcmp(refuges[0][1], refuges[1][1]) != 0);
    for (int i = 0; i < 2 * REFUGES; i++)
        free(refuges[i / REFUGES][i % REFUGES]);
}

TEST(an_abandoned_service_leaves_its_backlog_and_the_unread_part_of_its_feed)
{
    const char *directory = make_directory("innfeed-a");
    put_newsfeeds(CHANNEL "a:*:Tm:outfeed!\n");
    put(format("%s/a.B.00000001", directory), lines(2, 2, ""));
    put(outgoing("a"), format("%s%s", lines(1, 1, ""), lines(3, 3, "")));

    struct store *store;
    struct bookmark bookmark;
    assert_int_equal(store_open(directory, &store), 0);
    int fd = open(outgoing("a"), O_RDONLY);
    bookmark_init(&bookmark, store, outgoing("a"));
    bookmark_open(&bookmark, fd, false);
    bookmark_move(&bookmark, fd, 0, 10);
    bookmark_save(&bookmark, store_next_commit(store));
    assert_int_equal(store_commit_now(store), 0);
    bookmark_close(&bookmark);
    bookmark_free(&bookmark);
    close(fd);
    store_close(store);

    start("");
    assert_like(stored(), "2-3");
    assert_like(files(format("%s/outfeed.*", directory)), "outfeed.abandoned; outfeed.claims");
}

TEST(an_abandoned_services_feed_is_found_once_its_last_process_has_gone)
{
    struct store *store;
    assert_int_equal(store_open(make_directory("innfeed-x!"), &store), 0);
    store_join(store, 0, "");
    put_newsfeeds(CHANNEL);
    assert_like(find("", outgoing(""), "x!"), "...");
    store_close(store);
    assert_like(find("", outgoing(""), "x!"), "feed:x!");
}

TEST(batches_that_wait_their_turn_do_not_pile_up_in_memory)
{
    put("innfeed-dropped.A2000000000", lines(1, 1, " a"));
    put("innfeed-dropped.A2000000001", lines(2, 2, " a"));
    fill_disk();
    start("queue-only: true");
    size_t memory = ring_memory();
    pass(2 * MINUTE);
    assert_in_range(ring_memory(), 0, memory + 256);
    mend_disk();
    assert_within(2 * SECOND, count_files("innfeed-dropped*") == 0);
    assert_int_equal(count(COUNT_RECEIVED), 2);
}

TEST(a_finder_keeps_its_own_copy_of_the_role)
{
    char *name = memory_string("a");
    struct findings findings = {0};
    struct settings *settings = load_settings("");
    struct finder *finder = finder_new(
        ".", settings, &(struct role){.program = "outfeed", .arguments = "", .only_peer = name});
    name[0] = 'b';
    put("a.output", "");
    finder_scan(finder, true, &findings);
    assert_int_equal(findings.batches.count, 1);
    findings_free(&findings);
    finder_free(finder);
    settings_free(settings);
    free(name);
}

TEST(a_worker_in_a_refuge_takes_over_no_other_refuge)
{
    char *refuges[REFUGES];
    struct store *store;
    abandoned_name_refuges("", refuges);
    assert_int_equal(store_open(refuges[1], &store), 0);
    const char *seen = find_abandoned("spool/innfeed", "", false),
               *unseen = find_abandoned("outgoing/outfeed.refuge", "", false);
    store_remove_scratch(store);
    assert_like(seen, "outfeed-*");
    assert_like(unseen, "");
    for (int i = 0; i < REFUGES; i++)
        free(refuges[i]);
}

TEST(a_directory_that_cannot_be_listed_changes_nothing_and_is_tried_again)
{
    put("a.B.00000001", lines(1, 1, ""));
    start("queue-only: true");
    const char *moved = news_path("spool/moved");
    assert_int_equal(renameat(AT_FDCWD, news_path("spool/innfeed"), AT_FDCWD, moved), 0);
    pass(5 * SECOND);
    assert_like(logged(), "*cannot list it now*");
    assert_int_equal(pending(), 1);
    assert_int_equal(renameat(AT_FDCWD, moved, AT_FDCWD, news_path("spool/innfeed")), 0);
    put("a.B.00000002", lines(2, 2, ""));
    assert_within(3 * SECOND, pending() == 2);
}

TEST(a_change_is_followed_by_a_second_scan_and_then_by_rest)
{
    start("");
    pass(10 * SECOND);
    uint64_t scans = worker.store->scans;
    put(outgoing("notes"), "");
    pass(10 * SECOND);
    assert_int_equal(worker.store->scans, scans + 2);
}

static bool is_any_peer(void *owner, struct span peer)
{
    (void)owner, (void)peer;
    return true;
}

TEST(a_refuges_backlog_goes_behind_files_from_a_clock_that_was_ahead_and_for_good)
{
    make_directory("refuge");
    put("../refuge/a.R", lines(2, 2, ""));
    put("../refuge/a.B.00000001", lines(3, 3, ""));
    put("a.B.70000000", lines(1, 1, ""));
    put("a.paused", "why");
    assert_int_equal(directory_takeover_run("../refuge", ".", true, is_any_peer, NULL), 2);
    assert_like(files("a.B*"), "a.B: 1; a.B: 2; a.B: 3");
    assert_like(calls(), "*rename *\nsync .\n");
}

TEST(a_refuge_that_is_taken_over_or_in_use_is_no_trouble)
{
    struct store *refuge;
    assert_int_equal(store_open(news_path("outgoing/outfeed.refuge"), &refuge), 0);
    put(news_path("outgoing/outfeed.refuge/a.R"), lines(1, 1, ""));
    assert_true(store_claim(refuge, BACKLOG_CLAIM, "a"));
    launch("");
    pass(SECOND);
    store_close(refuge);
    assert_within(5 * SECOND, count(COUNT_ACCEPTED) == 1);
    assert_null(strstr(logged(), "cannot take over"));
}

/* Runs a seeded life of a queue, with restarts in it. Before each single file operation it makes
 * copies of the disk as a kill or a power cut would leave it, recovers from each, and checks the
 * promise. Then it runs that life again for each operation, with that one failing or cut short. */
#include "fragile_disk.h"
#include "support.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/queue/backlog.h"
#include "outfeed/queue/dead_journal.h"
#include "outfeed/queue/journal.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    PEERS = 2,
    ARTICLES = 512,
    STEPS = 160,
    SEEDS = 2,
};

static const char *const peer_names[PEERS] = {"a", "b"};

/* What the queue owes for one article and one peer. */
struct debt {
    bool journaled; /* so it must outlive a kill */
    bool committed; /* and a power cut */
    bool abandoned; /* killed while it was in no file, which the promise leaves out */
    bool settled;
    bool forgotten; /* settled before a commit, so a kill must not bring it back */
};

/* A process, as far as the queue sees it. */
struct life {
    struct store *store;
    struct journal *journal;
    struct commit receipts;
    struct {
        struct backlog *backlog;
        struct ring live, taken;
    } peers[PEERS];
};

static struct {
    struct debt debts[ARTICLES][PEERS];
    int articles;
    uint64_t seed;
    enum mishap mishap;
    int mishap_at;
    bool has_restarted; /* after which an article may be in two places */
    int copies;
} run;

static int number_of(const struct entry *entry)
{
    int number = (int)strtol(entry_id(entry).data + 1, NULL, 10);
    assert_in_range(number, 0, run.articles - 1);
    return number;
}

static void add_line(struct life *life, struct span text)
{
    struct line line;
    assert_null(line_parse_channel(text, &line));
    line.arrived = clock_started();
    struct entry *entry = entry_new(&line, HOME_JOURNAL, journal_add(life->journal, &line));
    for (struct span name; (name = span_word(&line.peers)).length > 0;)
        entries_push(&life->peers[name.data[0] - 'a'].live, entry_hold(entry));
    entry_release(entry);
}

static void notice_file(void *owner, const char *name)
{
    struct life *life = owner;
    struct span peer;
    enum backlog_kind kind;
    if (backlog_parse_name(name, &peer, &kind))
        backlog_notice(life->peers[peer.data[0] - 'a'].backlog, name);
}

static void scan(struct life *life)
{
    assert_int_equal(file_list(life->store->directory, notice_file, life), 0);
    for (int peer = 0; peer < PEERS; peer++)
        backlog_end_scan(life->peers[peer].backlog);
}

static void recover_journal(struct life *life, const char *id)
{
    struct dead_journal *dead;
    struct text lines = {0};
    while (dead_journal_open(life->store, id, &dead) != 0)
        continue;
    for (int64_t arrived; dead_journal_read(dead, &lines, &arrived) != 0; text_clear(&lines)) {
        for (struct span rest = text_span(&lines), line; span_line(&rest, &line);)
            add_line(life, line);
    }
    journal_write(life->journal);
    dead_journal_remove(dead, &life->receipts);
    dead_journal_close(dead);
    text_free(&lines);
}

static void begin_life(struct life *life, const char *path)
{
    *life = (struct life){0};
    while (store_open(path, &life->store) != 0)
        continue;
    life->journal = journal_new(life->store, 300);
    for (int peer = 0; peer < PEERS; peer++) {
        life->peers[peer].backlog = backlog_new(life->store, peer_names[peer]);
        backlog_set_limit(life->peers[peer].backlog, 5000); /* for small files */
        assert_true(backlog_claim(life->peers[peer].backlog));
    }
    scan(life);

    struct text ids = {0};
    assert_int_equal(dead_journal_list(life->store, &ids), 0);
    for (struct span rest = text_span(&ids), line; span_line(&rest, &line);) {
        char *id = memory_substring(line.data, line.length);
        recover_journal(life, id);
        free(id);
    }
    text_free(&ids);
}

/* As a kill does: nothing more is written. */
static void end_life(struct life *life)
{
    for (int peer = 0; peer < PEERS; peer++) {
        entries_free(&life->peers[peer].live);
        entries_free(&life->peers[peer].taken);
        backlog_free(life->peers[peer].backlog);
    }
    commit_finish(&life->receipts, false);
    journal_free(life->journal);
    store_close(life->store);
}

static struct entry *take(struct life *life, int peer, bool from_backlog)
{
    int64_t retry;
    if (!from_backlog)
        return life->peers[peer].live.count > 0 ? entries_pop(&life->peers[peer].live) : NULL;
    return backlog_peek(life->peers[peer].backlog, NEVER, &retry)
               ? backlog_take(life->peers[peer].backlog)
               : NULL;
}

static void check_copy(int operation, const uint64_t *power_cut_seed)
{
    bool found[ARTICLES][PEERS] = {0};
    struct life life;
    mkdir("copy", 0700);
    disk_copy("copy", power_cut_seed);
    begin_life(&life, "copy");
    for (int peer = 0; peer < PEERS; peer++) {
        for (struct entry *entry;
             (entry = take(&life, peer, false)) || (entry = take(&life, peer, true));) {
            found[number_of(entry)][peer] = true;
            backlog_release(life.peers[peer].backlog, entry);
        }
    }
    end_life(&life);
    remove_tree("copy");
    run.copies++;

    bool exact = power_cut_seed == NULL && run.mishap == MISHAP_NONE && !run.has_restarted;
    for (int i = 0; i < run.articles * PEERS; i++) {
        const struct debt *debt = &run.debts[i / PEERS][i % PEERS];
        bool owed = !debt->settled && (power_cut_seed != NULL ? debt->committed : debt->journaled);
        if (found[i / PEERS][i % PEERS] ? exact && debt->forgotten : owed)
            fail_msg("article %d of peer %d is %s by a %s before operation %d (mishap %d at %d)",
                     i / PEERS, i % PEERS, owed ? "lost" : "repeated",
                     power_cut_seed ? "power cut" : "kill", operation, run.mishap, run.mishap_at);
    }
}

static void check_crashes(int operation)
{
    disk_pause(true);
    check_copy(operation, NULL);
    for (uint64_t variant = 0; variant < (run.mishap == MISHAP_NONE ? 4 : 2); variant++)
        check_copy(operation, &(uint64_t){variant * (operation + 1) * 7919});
    disk_pause(false);
}

static void before_operation(int number)
{
    int since = number - run.mishap_at;
    if (run.mishap == MISHAP_NONE || since == 2 || since == 25)
        check_crashes(number);
}

static void receive(struct life *life)
{
    int first = run.articles;
    for (int count = 1 + (int)next_random(&run.seed, 5); count > 0; count--) {
        char line[64];
        snprintf(line, sizeof line, "/spool/%d <%d@test> a b", run.articles, run.articles);
        run.articles++;
        add_line(life, span_of(line));
    }
    bool written = journal_write(life->journal) == 0;
    for (int i = first * PEERS; i < run.articles * PEERS; i++)
        run.debts[i / PEERS][i % PEERS].journaled = written;
}

static void commit(struct life *life)
{
    for (int peer = 0; peer < PEERS; peer++) {
        const struct ring *live = &life->peers[peer].live, *taken = &life->peers[peer].taken;
        struct mark marks[2] = {0};
        marks[HOME_JOURNAL].next =
            live->count > 0 ? entries_at(live, 0)->position : journal_end(life->journal);
        for (size_t i = 0; i < taken->count; i++)
            mark_add_open(&marks[entries_at(taken, i)->home], entries_at(taken, i)->position);
        if (live->count + marks[HOME_JOURNAL].open.count > 0)
            journal_hold(life->journal, peer_names[peer], &marks[HOME_JOURNAL]);
        backlog_commit(life->peers[peer].backlog, &marks[HOME_BACKLOG]);
        ring_free(&marks[HOME_JOURNAL].open);
        ring_free(&marks[HOME_BACKLOG].open);
    }
    bool all_saved = journal_commit(life->journal, false);
    if (all_saved)
        commit_merge(&life->store->gathered, &life->receipts);

    struct commit steps = {0};
    store_begin_commit(life->store, &steps);
    commit_run(&steps);
    store_end_commit(life->store, &steps);
    for (int i = 0; all_saved && !life->store->broken && i < run.articles * PEERS; i++) {
        struct debt *debt = &run.debts[i / PEERS][i % PEERS];
        debt->journaled |= !debt->abandoned;
        debt->committed = debt->journaled;
        debt->forgotten = debt->settled;
    }
}

static void restart(struct life *life)
{
    for (int i = 0; i < run.articles * PEERS; i++)
        run.debts[i / PEERS][i % PEERS].abandoned = !run.debts[i / PEERS][i % PEERS].journaled;
    run.has_restarted = true;
    end_life(life);
    begin_life(life, "queue");
}

static void work(struct life *life, int peer, unsigned choice)
{
    struct backlog *backlog = life->peers[peer].backlog;
    struct ring *live = &life->peers[peer].live, *taken = &life->peers[peer].taken;
    unsigned count = 1 + next_random(&run.seed, 7);
    if (choice < 3) {
        backlog_append(backlog, BACKLOG_WAITING, live, count < live->count ? count : live->count);
    } else if (choice < 5) {
        backlog_append(backlog, BACKLOG_DEFERRED, taken, (taken->count + 1) / 2);
    } else if (choice < 10) {
        for (struct entry *entry; count > 0 && (entry = take(life, peer, choice > 5)) != NULL;
             count--)
            entries_push(taken, entry);
    } else {
        for (; count > 0 && taken->count > 0; count--) {
            if (next_random(&run.seed, 5) == 0) /* verdicts come out of order */
                entries_push(taken, entries_pop(taken));
            run.debts[number_of(entries_at(taken, 0))][peer].settled = true;
            backlog_release(backlog, entries_pop(taken));
        }
    }
}

/* Returns how many file operations it took. */
static int live_once(uint64_t seed, enum mishap mishap, int mishap_at)
{
    struct life life;
    int copies = run.copies;
    memset(&run, 0, sizeof run);
    run.copies = copies;
    run.seed = seed;
    run.mishap = mishap;
    run.mishap_at = mishap_at;
    mkdir("queue", 0700);
    disk_watch("queue", mishap, mishap_at, before_operation);

    begin_life(&life, "queue");
    for (int step = 1; step <= STEPS; step++) {
        unsigned choice = next_random(&run.seed, 22);
        if (life.store->broken || step == 2 * STEPS / 3 || step == 5 * STEPS / 6)
            restart(&life);
        else if (choice >= 19)
            receive(&life);
        else if (choice >= 16)
            commit(&life);
        else if (choice == 15)
            scan(&life);
        else
            work(&life, (int)next_random(&run.seed, PEERS), choice);
    }
    check_crashes(-1);
    end_life(&life);
    int operations = disk_unwatch();
    remove_tree("queue");
    return operations;
}

TEST(no_crash_at_any_operation_breaks_the_promise)
{
    for (uint64_t seed = 1; seed <= 4 * (uint64_t)SEEDS; seed++)
        assert_true(live_once(seed, MISHAP_NONE, -1) > 100);
    print_message("%d crashes were recovered from\n", run.copies);
}

TEST(no_failure_of_any_operation_breaks_the_promise)
{
    run.copies = 0;
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        int operations = live_once(seed, MISHAP_FAILURE, INT32_MAX);
        for (int at = 0; at < operations; at++) {
            live_once(seed, MISHAP_FAILURE, at);
            live_once(seed, MISHAP_SHORT, at);
        }
    }
    print_message("%d crashes after a failure were recovered from\n", run.copies);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_SCRATCH(no_crash_at_any_operation_breaks_the_promise),
        IN_SCRATCH(no_failure_of_any_operation_breaks_the_promise),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "outfeed/recover/scanner.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/poll.h"
#include "outfeed/base/task.h"
#include "outfeed/inn/inn.h"
#include "outfeed/recover/adoption.h"
#include "outfeed/recover/finder.h"
#include "outfeed/recover/journal_takeover.h"

#include <stdlib.h>
#include <string.h>

#define SHORTEST_PERIOD (100 * MILLISECOND)
#define AWAITED_PERIOD (50 * MILLISECOND)
#define LONGEST_START SECOND

/* Our own files are scanned for this often, whatever backlog-newfile-period says. So are all files
 * at first, since an innfeed that we replace leaves its own as it ends. */
#define OWN_PERIOD (2 * SECOND)
#define EAGER_TIME (10 * MINUTE)

/* A scan is left out while the last one found nothing to wait for, and the directories are as they
 * were; but not for longer than this. */
#define LONGEST_REST (30 * SECOND)

/* The work of one turn of the loop, where a name that is known counts as 1. */
enum {
    TURN_WORK = 4096,
    READING_WORK = 32,
    TAKING_WORK = 64,
};

enum state {
    RESTING,
    SCANNING, /* the helper thread has the finder and the findings */
    ACTING,
    STOPPED,
};

struct scanner {
    struct scanner_setup setup;
    const struct peer_services *services;
    const struct role *role;
    enum state state;
    struct timer *scan, *act, *start;
    struct poller *poller;
    bool is_wanted; /* another scan, when this one has ended */

    struct task_lane *lane;
    struct finder *finder;
    size_t finder_peers; /* that it was made for; SIZE_MAX if it is out of date */
    struct findings findings;
    bool with_batches, with_refuges;
    int64_t next_batches;
    uint64_t scanned;

    struct file_version directory, outgoing, newsfeeds;
    bool has_changed; /* before this scan. A second change at that moment would not show */
    bool is_idle;     /* no scan is planned */
    bool awaits_refuge;
    int64_t rest_end;

    struct importer *importer;
    struct journal_takeover takeover;
    struct adoption adoption;
};

static void say_ready(void *owner)
{
    struct scanner *scanner = owner;
    if (scanner->start != NULL)
        scanner->setup.ready(scanner->setup.owner);
    timer_free(scanner->start);
    scanner->start = NULL;
}

static int64_t period_of(const struct scanner *scanner, int64_t longest)
{
    return earlier(later(scanner->services->settings->backlog_newfile_period, SHORTEST_PERIOD),
                   longest);
}

static bool have_directories_changed(struct scanner *scanner)
{
    bool has_changed = file_has_changed(scanner->services->store->path, &scanner->directory);
    if (inn()->present) {
        char *newsfeeds = path_join(inn()->pathetc, "newsfeeds");
        has_changed |= file_has_changed(inn()->pathoutgoing, &scanner->outgoing);
        has_changed |= file_has_changed(newsfeeds, &scanner->newsfeeds);
        free(newsfeeds);
    }
    scanner->has_changed |= has_changed;
    return has_changed;
}

static bool must_look_again(const struct scanner *scanner)
{
    const struct findings *findings = &scanner->findings;
    return findings->error != 0 || findings->may_change || findings->refuge.is_awaited ||
           findings->journals.count > 1 || findings->pieces.count > 0 ||
           !scanner->services->order_is_known;
}

static void end_scan(struct scanner *scanner)
{
    if (scanner->findings.error == 0) {
        roster_end_scan(master_roster(scanner->setup.master));
        if (!journal_takeover_advance(&scanner->takeover, &scanner->findings)) {
            say_ready(scanner);
            adoption_import(&scanner->adoption);
        }
    }
    scanner->is_idle = !scanner->has_changed && !must_look_again(scanner);
    scanner->has_changed = false;
    scanner->awaits_refuge = scanner->findings.refuge.is_awaited;
    scanner->rest_end =
        earlier(clock_now() + LONGEST_REST, scanner->with_batches ? NEVER : scanner->next_batches);
    findings_free(&scanner->findings);
    scanner->scanned = scanner->services->store->scans;
    scanner->state = RESTING;
    int64_t period = journal_takeover_is_awaited(&scanner->takeover)
                         ? AWAITED_PERIOD
                         : period_of(scanner, OWN_PERIOD);
    if (scanner->is_wanted || !scanner->is_idle || period < OWN_PERIOD)
        timer_advance(scanner->scan, scanner->is_wanted ? 0 : clock_now() + period);
}

/* A batch goes ahead of the backlog's files, so those must be known first. */
static void act(void *owner)
{
    struct scanner *scanner = owner;
    struct findings *findings = &scanner->findings;
    int work = 0;
    while (work < TURN_WORK && findings->files.count > 0) {
        char *name = pointers_pop(&findings->files);
        bool is_new = roster_notice(master_roster(scanner->setup.master), name);
        findings->may_change |= is_new;
        work += is_new ? READING_WORK : 1;
        free(name);
    }
    for (; work < TURN_WORK && findings->batches.count > 0; work += TAKING_WORK) {
        struct found_batch *batch = pointers_pop(&findings->batches);
        findings->may_change = true;
        if (findings->error == 0 && scanner->services->phase != PHASE_CLOSED)
            adoption_take(&scanner->adoption, batch);
        found_batch_free(batch);
    }
    if (findings->files.count + findings->batches.count > 0)
        timer_set(scanner->act, 0);
    else
        end_scan(scanner);
}

static void find_files(void *argument)
{
    struct scanner *scanner = argument;
    if (scanner->with_batches || scanner->findings.refuge.is_awaited)
        finder_take_over_abandoned(scanner->finder, scanner->with_refuges,
                                   &scanner->findings.refuge);
    finder_scan(scanner->finder, scanner->with_batches, &scanner->findings);
}

static void on_found(void *argument)
{
    struct scanner *scanner = argument;
    if (scanner->state == STOPPED)
        return;
    scanner->state = ACTING;
    if (scanner->findings.error != 0)
        log_trouble(scanner->services->store->path, "cannot list it now: %s",
                    strerror(-scanner->findings.error));
    if (scanner->with_batches)
        adoption_begin(&scanner->adoption);
    bool has_only_own_journal = scanner->findings.journals.count <= 1;
    act(scanner);
    if (has_only_own_journal)
        say_ready(scanner);
}

static void begin_scan(void *owner)
{
    struct scanner *scanner = owner;
    const struct peer_services *services = scanner->services;
    int64_t now = clock_now();
    scanner->is_wanted = scanner->state != RESTING;
    if (scanner->is_wanted)
        return;
    scanner->with_batches = now >= scanner->next_batches;
    if (scanner->with_batches)
        scanner->next_batches =
            now - SHORTEST_PERIOD / 2 +
            period_of(scanner, now < services->started + EAGER_TIME ? OWN_PERIOD : DAY * 365);
    if (scanner->finder_peers != services->settings->peer_count) {
        finder_free(scanner->finder);
        scanner->finder = finder_new(services->store->path, services->settings, scanner->role);
        scanner->finder_peers = services->settings->peer_count;
    }
    have_directories_changed(scanner);
    scanner->with_refuges = journal_takeover_allows_refuge(&scanner->takeover);
    scanner->state = SCANNING;
    store_begin_scan(services->store);
    task_start(scanner->lane, find_files, on_found, scanner);
}

static void on_poll(void *owner)
{
    struct scanner *scanner = owner;
    if (scanner->state == RESTING && scanner->is_idle &&
        (have_directories_changed(scanner) || clock_now() >= scanner->rest_end))
        begin_scan(scanner);
}

/* A file that has gone may make way for another of its name, so the last one calls for a scan. */
static void on_imported(void *owner)
{
    struct scanner *scanner = owner;
    if (scanner->state == STOPPED)
        return;
    if (adoption_is_busy(&scanner->adoption) && !journal_takeover_is_busy(&scanner->takeover) &&
        !journal_takeover_is_awaited(&scanner->takeover))
        adoption_import(&scanner->adoption);
    if (!importer_is_busy(scanner->importer))
        scanner_scan_now(scanner);
}

struct scanner *scanner_start(const struct scanner_setup *setup, const struct role *role)
{
    struct scanner *scanner = memory_zeroed(sizeof *scanner);
    *scanner = (struct scanner){
        .setup = *setup,
        .services = master_services(setup->master),
        .scan = timer_new(begin_scan, scanner),
        .poller = poller_new(on_poll, scanner),
        .act = timer_new(act, scanner),
        .start = timer_new(say_ready, scanner),
        .lane = task_lane_new(1),
        .importer = importer_new(setup->master, on_imported, scanner),
    };
    scanner->adoption = (struct adoption){.master = setup->master, .importer = scanner->importer};
    journal_takeover_init(&scanner->takeover, setup->master, scanner->importer, &setup->writer,
                          setup->channel, role->sole_peer);
    store_set_scan_timer(scanner->services->store, scanner->scan);
    timer_set(scanner->start, clock_now() + LONGEST_START);
    scanner_set_role(scanner, role);
    return scanner;
}

void scanner_set_role(struct scanner *scanner, const struct role *role)
{
    scanner->role = role;
    scanner->finder_peers = SIZE_MAX;
    scanner_scan_now(scanner);
}

uint64_t scanner_scan_now(struct scanner *scanner)
{
    scanner->next_batches = 0;
    timer_advance(scanner->scan, 0);
    return scanner->services->store->scans + 1;
}

bool scanner_is_starting(const struct scanner *scanner)
{
    return scanner->start != NULL;
}

bool scanner_has_scanned(const struct scanner *scanner, uint64_t scan)
{
    return scanner->scanned >= scan;
}

void scanner_expect_piece(struct scanner *scanner)
{
    journal_takeover_expect_piece(&scanner->takeover);
}

bool scanner_is_busy(const struct scanner *scanner)
{
    return scanner->state != RESTING || scanner->next_batches == 0 ||
           importer_is_busy(scanner->importer) || journal_takeover_is_busy(&scanner->takeover) ||
           adoption_is_busy(&scanner->adoption);
}

bool scanner_has_leftovers(const struct scanner *scanner)
{
    return scanner->awaits_refuge || importer_is_busy(scanner->importer) ||
           journal_takeover_is_busy(&scanner->takeover);
}

void scanner_stop(struct scanner *scanner)
{
    scanner->state = STOPPED;
    task_lane_free(scanner->lane);
    store_set_scan_timer(scanner->services->store, NULL);
}

void scanner_free(struct scanner *scanner)
{
    importer_free(scanner->importer);
    adoption_free(&scanner->adoption);
    journal_takeover_free(&scanner->takeover);
    findings_free(&scanner->findings);
    finder_free(scanner->finder);
    timer_free(scanner->scan);
    poller_free(scanner->poller);
    timer_free(scanner->act);
    timer_free(scanner->start);
    free(scanner);
}

#include "outfeed/recover/sweep.h"

#include "outfeed/base/log.h"
#include "outfeed/base/task.h"
#include "outfeed/recover/adoption.h"
#include "outfeed/recover/finder.h"
#include "outfeed/recover/succession.h"

#include <stdlib.h>
#include <string.h>

#define SHORTEST_PERIOD (100 * MILLISECOND)
#define AWAITED_PERIOD (50 * MILLISECOND)
#define LONGEST_START SECOND

/* Our own files are looked for this often, whatever backlog-newfile-period says. So are all files
 * at first, since an innfeed that we replace leaves its own as it ends. */
#define OWN_PERIOD (2 * SECOND)
#define EAGER_TIME (10 * MINUTE)

/* The work of one turn of the loop, where a name that is known counts as 1. */
enum {
    TURN_WORK = 4096,
    READING_WORK = 32,
    TAKING_WORK = 64,
};

enum state {
    RESTING,
    LOOKING, /* the helper thread has the finder and the findings */
    ACTING,
    STOPPED,
};

struct sweep {
    struct sweep_setup setup;
    const struct peer_services *services;
    const struct role *role;
    enum state state;
    struct timer *scan, *act, *start;
    bool is_wanted; /* another look, when this one has ended */

    struct task_lane *lane;
    struct finder *finder;
    size_t finder_peers; /* that it was made for; SIZE_MAX if it is out of date */
    struct findings findings;
    bool with_batches;
    int64_t next_batches;
    uint64_t looked;

    struct importer *importer;
    struct succession succession;
    struct adoption adoption;
};

static void say_ready(void *owner)
{
    struct sweep *sweep = owner;
    if (sweep->start != NULL)
        sweep->setup.ready(sweep->setup.owner);
    timer_free(sweep->start);
    sweep->start = NULL;
}

static int64_t period_of(const struct sweep *sweep, int64_t longest)
{
    return earlier(later(sweep->services->settings->backlog_newfile_period, SHORTEST_PERIOD),
                   longest);
}

static void end_look(struct sweep *sweep)
{
    if (sweep->findings.error == 0) {
        roster_end_scan(master_roster(sweep->setup.master));
        if (!succession_advance(&sweep->succession, &sweep->findings)) {
            say_ready(sweep);
            adoption_import(&sweep->adoption);
        }
    }
    findings_free(&sweep->findings);
    sweep->looked = sweep->services->store->scans;
    sweep->state = RESTING;
    int64_t period =
        succession_is_awaited(&sweep->succession) ? AWAITED_PERIOD : period_of(sweep, OWN_PERIOD);
    timer_advance(sweep->scan, sweep->is_wanted ? 0 : clock_now() + period);
}

/* A batch goes ahead of the backlog's files, so those must be known first. */
static void act(void *owner)
{
    struct sweep *sweep = owner;
    struct findings *findings = &sweep->findings;
    int work = 0;
    while (work < TURN_WORK && findings->files.count > 0) {
        char *name = pointers_pop(&findings->files);
        work += roster_notice(master_roster(sweep->setup.master), name) ? READING_WORK : 1;
        free(name);
    }
    for (; work < TURN_WORK && findings->batches.count > 0; work += TAKING_WORK) {
        struct found_batch *batch = pointers_pop(&findings->batches);
        if (findings->error == 0 && sweep->services->phase != PHASE_CLOSED)
            adoption_take(&sweep->adoption, batch);
        found_batch_free(batch);
    }
    if (findings->files.count + findings->batches.count > 0)
        timer_set(sweep->act, 0);
    else
        end_look(sweep);
}

static void look(void *argument)
{
    struct sweep *sweep = argument;
    if (sweep->with_batches)
        finder_take_strays(sweep->finder);
    finder_look(sweep->finder, sweep->with_batches, &sweep->findings);
}

static void on_found(void *argument)
{
    struct sweep *sweep = argument;
    if (sweep->state == STOPPED)
        return;
    sweep->state = ACTING;
    if (sweep->findings.error != 0)
        log_trouble(sweep->services->store->path, "cannot list it now: %s",
                    strerror(-sweep->findings.error));
    if (sweep->with_batches)
        adoption_begin(&sweep->adoption);
    bool has_only_own_journal = sweep->findings.journals.count <= 1;
    act(sweep);
    if (has_only_own_journal)
        say_ready(sweep);
}

static void begin_look(void *owner)
{
    struct sweep *sweep = owner;
    const struct peer_services *services = sweep->services;
    int64_t now = clock_now();
    sweep->is_wanted = sweep->state != RESTING;
    if (sweep->is_wanted)
        return;
    sweep->with_batches = now >= sweep->next_batches;
    if (sweep->with_batches)
        sweep->next_batches =
            now - SHORTEST_PERIOD / 2 +
            period_of(sweep, now < services->started + EAGER_TIME ? OWN_PERIOD : DAY * 365);
    if (sweep->finder_peers != services->settings->peer_count) {
        finder_free(sweep->finder);
        sweep->finder = finder_new(services->store->path, services->settings, sweep->role);
        sweep->finder_peers = services->settings->peer_count;
    }
    sweep->state = LOOKING;
    store_begin_scan(services->store);
    task_start(sweep->lane, look, on_found, sweep);
}

/* A file that has gone may make way for another of its name, so the last one calls for a look. */
static void on_imported(void *owner)
{
    struct sweep *sweep = owner;
    if (sweep->state == STOPPED)
        return;
    if (adoption_is_busy(&sweep->adoption) && !succession_is_busy(&sweep->succession) &&
        !succession_is_awaited(&sweep->succession))
        adoption_import(&sweep->adoption);
    if (!importer_is_busy(sweep->importer))
        sweep_now(sweep);
}

struct sweep *sweep_start(const struct sweep_setup *setup, const struct role *role)
{
    struct sweep *sweep = memory_zeroed(sizeof *sweep);
    *sweep = (struct sweep){
        .setup = *setup,
        .services = master_services(setup->master),
        .scan = timer_new(begin_look, sweep),
        .act = timer_new(act, sweep),
        .start = timer_new(say_ready, sweep),
        .lane = task_lane_new(1),
        .importer = importer_new(setup->master, on_imported, sweep),
    };
    sweep->adoption = (struct adoption){.master = setup->master, .importer = sweep->importer};
    succession_init(&sweep->succession, setup->master, sweep->importer, &setup->writer,
                    setup->channel, role->sole_peer);
    store_set_scan_timer(sweep->services->store, sweep->scan);
    timer_set(sweep->start, clock_now() + LONGEST_START);
    sweep_set_role(sweep, role);
    return sweep;
}

void sweep_set_role(struct sweep *sweep, const struct role *role)
{
    sweep->role = role;
    sweep->finder_peers = SIZE_MAX;
    sweep_now(sweep);
}

uint64_t sweep_now(struct sweep *sweep)
{
    sweep->next_batches = 0;
    timer_advance(sweep->scan, 0);
    return sweep->services->store->scans + 1;
}

bool sweep_has_looked(const struct sweep *sweep, uint64_t look)
{
    return sweep->looked >= look;
}

void sweep_expect_piece(struct sweep *sweep)
{
    succession_expect_piece(&sweep->succession);
}

bool sweep_is_busy(const struct sweep *sweep)
{
    return sweep->state != RESTING || sweep->next_batches == 0 ||
           importer_is_busy(sweep->importer) || succession_is_busy(&sweep->succession) ||
           adoption_is_busy(&sweep->adoption);
}

void sweep_stop(struct sweep *sweep)
{
    sweep->state = STOPPED;
    task_lane_free(sweep->lane);
    store_set_scan_timer(sweep->services->store, NULL);
}

void sweep_free(struct sweep *sweep)
{
    importer_free(sweep->importer);
    adoption_free(&sweep->adoption);
    succession_free(&sweep->succession);
    findings_free(&sweep->findings);
    finder_free(sweep->finder);
    timer_free(sweep->scan);
    timer_free(sweep->act);
    timer_free(sweep->start);
    free(sweep);
}

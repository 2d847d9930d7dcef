#include "outfeed/feed/keeper.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/task.h"
#include "outfeed/feed/spill.h"

#include <stdlib.h>
#include <string.h>

#define TICK (500 * MILLISECOND)
#define CLAIM_RETRY (20 * MILLISECOND)
#define WRITE_RETRY (200 * MILLISECOND)
#define RECOVERY_TIME (2 * SECOND)

/* A commit on a thread of its own. */
struct runner {
    struct keeper *keeper;
    struct task_lane *lane;
    struct commit commit;
    bool running;
};

struct keeper {
    struct master *master;
    struct timer *tick, *hurry, *claims;
    struct commit receipts;
    struct runner main;
    struct runner express; /* syncs the journal on time when the main commit is slow */
    bool hurried;
    int64_t saved_end; /* every line before this position is in some file */

    int disk_error;
    int64_t failed_at;
    bool input_held;
};

static void run_commit(void *argument)
{
    struct runner *runner = argument;
    commit_run(&runner->commit);
}

static void end_commit(void *argument)
{
    struct runner *runner = argument;
    struct keeper *keeper = runner->keeper;
    runner->running = false;
    store_end_commit(keeper->master->store, &runner->commit);
    if (keeper->hurried)
        timer_set(keeper->hurry, 0);

    struct peer *peer;
    TAILQ_FOREACH (peer, &keeper->master->peers, link) {
        if (backlog_is_turning(peer->backlog))
            peer_wake(peer, 0);
    }
}

static void end_express(void *argument)
{
    struct runner *runner = argument;
    runner->running = false;
    store_note_failure(runner->keeper->master->store, runner->commit.error);
    commit_finish(&runner->commit, true);
    keeper_hurry(runner->keeper);
}

/* Returns whether every pending entry will be on disk after it. */
static bool begin_commit(struct keeper *keeper, bool last)
{
    struct master *master = keeper->master;
    struct peer *peer;
    TAILQ_FOREACH (peer, &master->peers, link)
        spill_commit(peer);
    bool all_saved = journal_commit(master->journal, last);
    if (all_saved) {
        commit_merge(&master->store->gathered, &keeper->receipts);
        keeper->saved_end = journal_end(master->journal);
    }

    keeper->hurried = false;
    store_begin_commit(master->store, &keeper->main.commit);
    keeper->main.running = true;
    if (keeper->main.commit.steps.count > 0)
        task_start(keeper->main.lane, run_commit, end_commit, &keeper->main);
    else
        end_commit(&keeper->main);
    return all_saved;
}

/* The kernel reports a failed sync only once, so a commit must wait for the result of any other. */
static void commit_if_free(void *owner)
{
    struct keeper *keeper = owner;
    keeper->hurried = true;
    if (!keeper->main.running && !keeper->express.running)
        begin_commit(keeper, false);
}

void keeper_hurry(struct keeper *keeper)
{
    timer_advance(keeper->hurry, 0);
}

bool keeper_commit_now(struct keeper *keeper, bool last)
{
    task_lane_wait(keeper->express.lane);
    task_lane_wait(keeper->main.lane);
    bool all_saved = begin_commit(keeper, last);
    task_lane_wait(keeper->main.lane);
    return all_saved;
}

/* Takes over the backlogs that another process has let go. */
static void claim_backlogs(void *owner)
{
    struct keeper *keeper = owner;
    struct master *master = keeper->master;
    bool gained = false, lacking = false;
    struct peer *peer;
    TAILQ_FOREACH (peer, &master->peers, link) {
        if (!peer_is_configured(peer) || backlog_is_claimed(peer->backlog) ||
            master->phase > PHASE_RUNNING)
            continue;
        if (backlog_claim(peer->backlog)) {
            gained = true;
            peer_wake(peer, 0);
        } else {
            lacking = true;
        }
    }
    if (gained)
        master_scan(master);
    if (lacking && clock_now() < master->started + 3 * SECOND)
        timer_set(keeper->claims, clock_now() + CLAIM_RETRY);
}

static void on_tick(void *owner)
{
    struct keeper *keeper = owner;
    struct master *master = keeper->master;
    int64_t now = clock_now();
    timer_set(keeper->tick, now + TICK);

    claim_backlogs(keeper);
    struct peer *peer;
    TAILQ_FOREACH (peer, &master->peers, link) {
        spill_tick(peer, now);
        statistics_tick(peer, now);
    }
    log_trouble_counts(false);

    if (keeper->main.running && !keeper->express.running &&
        journal_sync(master->journal, &keeper->express.commit)) {
        keeper->express.running = true;
        task_start(keeper->express.lane, run_commit, end_express, &keeper->express);
    }
    commit_if_free(keeper);
}

struct keeper *keeper_new(struct master *master)
{
    struct keeper *keeper = memory_zeroed(sizeof *keeper);
    *keeper = (struct keeper){
        .master = master,
        .tick = timer_new(on_tick, keeper),
        .hurry = timer_new(commit_if_free, keeper),
        .claims = timer_new(claim_backlogs, keeper),
        .main = {keeper, task_lane_new(1)},
        .express = {keeper, task_lane_new(1)},
    };
    timer_set(keeper->tick, clock_now() + TICK);
    timer_set(keeper->claims, 0);
    return keeper;
}

void keeper_free(struct keeper *keeper)
{
    task_lane_free(keeper->express.lane);
    task_lane_free(keeper->main.lane);
    commit_finish(&keeper->receipts, false);
    timer_free(keeper->tick);
    timer_free(keeper->hurry);
    timer_free(keeper->claims);
    free(keeper);
}

struct commit *keeper_receipts(struct keeper *keeper)
{
    return &keeper->receipts;
}

void keeper_note_write(struct keeper *keeper, int result)
{
    const char *path = keeper->master->store->path;
    if (result < 0) {
        if (keeper->disk_error == 0)
            log_trouble(path, "cannot write there: %s; feeding from memory until that is mended",
                        strerror(-result));
        keeper->disk_error = result;
        keeper->failed_at = clock_now();
    } else if (keeper->disk_error != 0 && clock_now() > keeper->failed_at + RECOVERY_TIME) {
        log_notice("%s: can be written again", path);
        keeper->disk_error = 0;
        keeper->input_held = false;
    }
}

bool keeper_may_write(const struct keeper *keeper)
{
    return keeper->disk_error == 0 || keeper->master->phase == PHASE_CLOSED ||
           clock_now() > keeper->failed_at + WRITE_RETRY;
}

int keeper_disk_error(const struct keeper *keeper)
{
    return clock_now() <= keeper->failed_at + RECOVERY_TIME ? keeper->disk_error : 0;
}

bool keeper_has_unsaved(const struct keeper *keeper)
{
    return journal_unsaved_end(keeper->master->journal) > keeper->saved_end;
}

static size_t spillable(const struct peer *peer)
{
    return peer->live.count + peer->deferred.count;
}

size_t keeper_memory(const struct keeper *keeper)
{
    size_t bytes = entry_memory();
    const struct peer *peer;
    TAILQ_FOREACH (peer, &keeper->master->peers, link)
        bytes += peer->live.bytes + peer->deferred.bytes;
    return bytes;
}

/* The first sum is too large, but needs no walk over a thousand peers. */
static bool fits(const struct keeper *keeper, size_t percent)
{
    size_t limit = (size_t)keeper->master->settings->queue_memory / 100 * percent;
    return entry_memory() + ring_memory() <= limit || keeper_memory(keeper) <= limit;
}

bool keeper_make_room(struct keeper *keeper)
{
    /* An entry's memory is freed only when all who share it have saved it, the slowest included. */
    bool progress = !fits(keeper, 90);
    while (progress && !fits(keeper, 60) && keeper_may_write(keeper)) {
        struct peer *peer, *longest = TAILQ_FIRST(&keeper->master->peers);
        TAILQ_FOREACH (peer, &keeper->master->peers, link) {
            if (spillable(peer) > spillable(longest))
                longest = peer;
        }
        size_t before = longest != NULL ? spillable(longest) : 0;
        if (before > 0)
            spill_all(longest);
        progress = before > 0 && spillable(longest) < before;
    }

    /* What connections hold is bounded by their windows, and no reason to stop reading. */
    bool room = fits(keeper, 100) || keeper_disk_error(keeper) == 0;
    if (!room && !keeper->input_held)
        log_warning("ME the disk and queue-memory are both full; input waits until there is room");
    keeper->input_held |= !room;
    return room;
}

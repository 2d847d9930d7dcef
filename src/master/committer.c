#include "outfeed/master/committer.h"

#include "outfeed/base/log.h"
#include "outfeed/base/poll.h"
#include "outfeed/base/task.h"

#include <stdlib.h>

/* Ticks are frequent at first, whatever happens: claims and the last worker's day are awaited. */
#define START_TIME (3 * SECOND)

/* A commit on a thread of its own. */
struct runner {
    struct committer *committer;
    struct task_lane *lane;
    struct commit commit;
    bool running;
};

struct committer {
    struct store *store;
    struct journal *journal;
    struct roster *roster;
    struct recorder *recorder;
    struct timer *tick, *hurry;
    struct poller *poller;
    int64_t started;
    bool is_wanted;  /* another commit, when this one has ended */
    bool has_waited; /* the last tick has left out its commit */
    bool closes_journal;

    struct commit receipts;
    struct runner main;
    struct runner express; /* syncs the journal on time while the main commit is slow */

    /* Positions in the journal, before which every line is in some file, and in one that is synced.
     */
    int64_t saved_end, durable_end;

    /* Its end at the last commit, and at the last that worked. A checkpoint may rely on the copies
     * of pins before that. */
    int64_t committed_end, synced_end;
};

static void run_commit(void *argument)
{
    struct runner *runner = argument;
    commit_run(&runner->commit);
}

static void start(struct runner *runner, void (*end)(void *runner))
{
    runner->running = true;
    if (runner->commit.steps.count > 0)
        task_start(runner->lane, run_commit, end, runner);
    else
        end(runner);
}

static void end_main(void *argument)
{
    struct runner *runner = argument;
    struct committer *committer = runner->committer;
    runner->running = false;
    store_end_commit(committer->store, &runner->commit);
    if (store_is_safe(committer->store, committer->store->commits_ended)) {
        committer->durable_end = committer->saved_end;
        committer->synced_end = committer->committed_end;
    }
    for (size_t i = 0; i < roster_awake_count(committer->roster); i++)
        peer_end_commit(roster_awake_at(committer->roster, i));
    if (committer->is_wanted)
        timer_advance(committer->hurry, 0);
}

static void begin_main(struct committer *committer)
{
    struct commit *commit = &committer->main.commit;
    for (size_t i = 0; i < roster_awake_count(committer->roster); i++)
        peer_commit(roster_awake_at(committer->roster, i));
    journal_sync(committer->journal, commit);
    bool all_saved = journal_commit(committer->journal, committer->closes_journal);
    committer->committed_end = journal_end(committer->journal);
    if (all_saved) {
        commit_merge(store_next_commit(committer->store), &committer->receipts);
        committer->saved_end = committer->committed_end;
    }
    store_begin_commit(committer->store, commit);
    start(&committer->main, end_main);
}

static void end_express(void *argument)
{
    struct runner *runner = argument;
    runner->running = false;
    store_note_sync(runner->committer->store, runner->commit.error);
    commit_finish(&runner->commit, true);
}

static void commit_when_free(void *owner)
{
    struct committer *committer = owner;
    committer->is_wanted = committer->main.running;
    if (!committer->main.running)
        begin_main(committer);
}

/* On a quiet feed, a line that is still on offer will most likely be settled before its sync is
 * due. Returns when that is, or a time in the past if the commit cannot wait. */
static int64_t find_due_time(const struct committer *committer)
{
    if (committer->has_waited || committer->main.running || !journal_may_erase(committer->journal))
        return 0;
    int64_t oldest = NEVER;
    for (size_t i = 0; i < roster_awake_count(committer->roster); i++)
        oldest = earlier(oldest, peer_oldest_in_memory(roster_awake_at(committer->roster, i)));
    return oldest != NEVER ? oldest + TICK_TIME : 0;
}

static bool needs_ticks(const struct committer *committer, int64_t now)
{
    bool is_busy = now < committer->started + START_TIME || store_error(committer->store) != 0 ||
                   committer->receipts.steps.count > 0;
    for (size_t i = 0; i < roster_awake_count(committer->roster) && !is_busy; i++)
        is_busy = peer_needs_ticks(roster_awake_at(committer->roster, i));
    return is_busy;
}

static void on_tick(void *owner)
{
    struct committer *committer = owner;
    int64_t now = clock_now();

    for (size_t i = 0; i < roster_awake_count(committer->roster); i++)
        peer_tick(roster_awake_at(committer->roster, i), now);
    roster_let_doze(committer->roster);
    roster_claim(committer->roster);
    log_trouble_counts(false);
    recorder_write(committer->recorder, false);

    poll_if_near();

    int64_t due = find_due_time(committer);
    committer->has_waited = due > now;
    if (committer->has_waited) {
        store_end_tick(committer->store, due);
        return;
    }
    if (committer->main.running && !committer->express.running) {
        journal_sync_apart(committer->journal, &committer->express.commit);
        start(&committer->express, end_express);
    }
    commit_when_free(committer);
    store_end_tick(committer->store,
                   committer->is_wanted || needs_ticks(committer, now) ? now + TICK_TIME : NEVER);
}

static void on_poll(void *owner)
{
    struct committer *committer = owner;
    store_tick_early(committer->store);
}

struct committer *committer_new(const struct peer_services *services, struct roster *roster)
{
    struct committer *committer = memory_zeroed(sizeof *committer);
    *committer = (struct committer){
        .store = services->store,
        .journal = services->journal,
        .roster = roster,
        .recorder = services->recorder,
        .started = services->started,
        .tick = timer_new(on_tick, committer),
        .hurry = timer_new(commit_when_free, committer),
        .poller = poller_new(on_poll, committer),
        .main = {committer, task_lane_new(1)},
        .express = {committer, task_lane_new(1)},
    };
    store_set_commit_timers(committer->store, committer->hurry, committer->tick);
    timer_set(committer->tick, clock_now() + TICK_TIME);
    store_hurry(committer->store);
    return committer;
}

void committer_finish(struct committer *committer)
{
    task_lane_wait(committer->express.lane);
    task_lane_wait(committer->main.lane);
}

void committer_free(struct committer *committer)
{
    task_lane_free(committer->express.lane);
    task_lane_free(committer->main.lane);
    commit_finish(&committer->receipts, false);
    commit_finish(store_next_commit(committer->store), false);
    store_set_commit_timers(committer->store, NULL, NULL);
    timer_free(committer->tick);
    timer_free(committer->hurry);
    poller_free(committer->poller);
    free(committer);
}

struct commit *committer_receipts(struct committer *committer)
{
    return &committer->receipts;
}

void committer_close_journal(struct committer *committer, bool closes)
{
    committer->closes_journal = closes;
}

bool committer_has_unsaved(const struct committer *committer)
{
    return journal_unsaved_end(committer->journal) > committer->saved_end;
}

void committer_roll_back(struct committer *committer, bool input_is_kept)
{
    const struct roster *roster = committer->roster;
    bool has_originals = true;
    for (size_t i = 0; i < roster_count(roster); i++)
        has_originals &= backlog_may_undo(peer_backlog(roster_at(roster, i)));
    bool cuts_journal = input_is_kept && has_originals;
    /* Lines that missed the journal need their copies, to be safe or to keep their order. */
    if (!cuts_journal && journal_unsaved_end(committer->journal) > committer->durable_end)
        return;
    if (!input_is_kept && !journal_rewrite(committer->journal, committer->durable_end))
        return;
    for (size_t i = 0; i < roster_count(roster); i++)
        backlog_undo(peer_backlog(roster_at(roster, i)));
    if (cuts_journal)
        journal_cut(committer->journal, committer->synced_end);
    else if (has_originals)
        journal_undo_copies(committer->journal);
}

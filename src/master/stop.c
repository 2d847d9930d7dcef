#include "outfeed/master/stop.h"

#include "outfeed/base/log.h"

#include <stdlib.h>

#define POLL_TIME (5 * MILLISECOND)
#define PATIENT_POLL_TIME (50 * MILLISECOND)
#define DISK_RETRY (250 * MILLISECOND)
#define SAVING_PATIENCE SECOND

/* What is in flight gets no longer than this while a successor waits for the backlog. */
#define IN_FLIGHT_TIME SECOND

/* The slow part comes before the input is closed, since innd then has nobody to write to. */
enum stage {
    STAGE_SENDING,
    STAGE_SAVING,
    STAGE_CLOSING_INPUT,
    STAGE_SAVING_THE_REST,
    STAGE_MAKING_ROOM, /* the disk is full, and sending is the way to change that */
};

struct stop {
    struct master *master;
    const struct peer_services *services;
    const struct stop_events *events;
    void *owner;
    struct timer *timer;

    enum urgency urgency;
    enum stage stage;
    bool is_committing;
    bool is_input_stuck;   /* the disk has no room for its last lines */
    int64_t refused_since; /* by the disk; or 0 */
    int64_t begun;
    int64_t deadline;  /* for the connections to be closed */
    int64_t next_look; /* for a successor */
    int64_t settled;   /* outcomes when the last commit was asked for */
};

static bool is_more_urgent(enum urgency one, enum urgency other)
{
    static const int ranks[] = {
        [STOP_WHEN_DONE] = 0, [STOP_SOON] = 1, [STOP_NOW] = 2, [STOP_AT_ONCE] = 3};
    return ranks[one] > ranks[other];
}

/* Whether the peers have done all that they can for now. */
static bool is_quiet(const struct stop *stop, bool patient)
{
    const struct roster *roster = master_roster(stop->master);
    if (stop->services->phase == PHASE_STARTING)
        return false;
    for (size_t i = 0; i < roster_count(roster); i++) {
        peer_run(roster_at(roster, i));
        if (peer_is_busy(roster_at(roster, i), patient))
            return false;
    }
    return true;
}

static bool has_successor(struct stop *stop, int64_t now)
{
    if (now < stop->next_look)
        return false;
    stop->next_look = now + PATIENT_POLL_TIME;
    return store_has_newer_user(stop->services->store);
}

static bool has_connections(const struct stop *stop)
{
    const struct roster *roster = master_roster(stop->master);
    for (size_t i = 0; i < roster_count(roster); i++) {
        if (peer_is_connected(roster_at(roster, i)))
            return true;
    }
    return false;
}

static int64_t count_settled(const struct stop *stop)
{
    const struct roster *roster = master_roster(stop->master);
    int64_t settled = 0;
    for (size_t i = 0; i < roster_count(roster); i++)
        settled += counts_settled(peer_counts(roster_at(roster, i)));
    return settled;
}

static bool may_finish(const struct stop *stop, int64_t now)
{
    if (stop->urgency == STOP_WHEN_DONE)
        return is_quiet(stop, true);
    return stop->urgency != STOP_SOON ||
           now >= stop->begun + stop->services->settings->shutdown_timeout / 2 ||
           is_quiet(stop, false);
}

/* Returns whether the time has come to close the connections. */
static bool wind_down(struct stop *stop, int64_t now)
{
    if (stop->urgency != STOP_WHEN_DONE && has_successor(stop, now)) {
        stop->urgency = stop->urgency == STOP_SOON ? STOP_NOW : stop->urgency;
        stop->deadline = earlier(stop->deadline, now + IN_FLIGHT_TIME);
    }
    if (!phase_is_stopping(stop->services->phase) && may_finish(stop, now)) {
        stop->deadline = earlier(stop->deadline, now + stop->services->settings->shutdown_timeout);
        master_enter(stop->master, PHASE_FINISHING);
    }
    return stop->services->phase == PHASE_FINISHING &&
           (now >= stop->deadline || !has_connections(stop));
}

/* After a failed sync, what a kept input will give again is not saved. */
static bool must_wait_for_room(const struct stop *stop)
{
    const struct peer_services *services = stop->services;
    return !stop->events->input_is_kept &&
           !(services->input_is_kept && services->store->sync_error != 0) &&
           committer_has_unsaved(master_committer(stop->master));
}

static void make_room(struct stop *stop, int64_t now)
{
    log_trouble("ME", "cannot stop before its articles can be saved in %s; waiting",
                stop->services->store->path);
    if (stop->refused_since == 0)
        stop->refused_since = now;
    if (now >= stop->refused_since + SAVING_PATIENCE && store_error(stop->services->store) != 0) {
        stop->stage = STAGE_MAKING_ROOM;
        committer_close_journal(master_committer(stop->master), false);
        master_enter(stop->master, PHASE_RUNNING);
    }
    timer_set(stop->timer, now + DISK_RETRY);
}

/* After a failed sync, the files are as safe as we can make them. */
static void on_committed(void *owner, bool done)
{
    struct stop *stop = owner;

    stop->is_committing = false;
    if (must_wait_for_room(stop)) {
        make_room(stop, clock_now());
    } else if (stop->stage == STAGE_SAVING) {
        stop->stage = STAGE_CLOSING_INPUT;
        timer_set(stop->timer, 0);
    } else if (done &&
               (stop->services->store->has_copies || count_settled(stop) != stop->settled)) {
        timer_set(stop->timer, 0); /* entries have been saved or dropped since that commit began */
    } else {
        stop->events->stopped(stop->owner);
    }
}

/* In a refuge, its name tells where the backlogs there belong in strict order. */
static bool keeps_journal(const struct stop *stop)
{
    return stop->services->is_in_refuge && roster_has_ordered(master_roster(stop->master)) &&
           journal_end(stop->services->journal) > 0;
}

static bool is_still_stuck(const struct stop *stop)
{
    return must_wait_for_room(stop) ||
           (stop->is_input_stuck && !stop->events->closing(stop->owner));
}

static void step(void *owner)
{
    struct stop *stop = owner;
    int64_t now = clock_now();
    if (stop->is_committing)
        return;
    if (stop->stage == STAGE_MAKING_ROOM && is_still_stuck(stop)) {
        timer_set(stop->timer, now + DISK_RETRY);
        return;
    }
    if (stop->stage == STAGE_MAKING_ROOM) {
        stop->stage = STAGE_SENDING;
        stop->refused_since = 0;
    }
    if (stop->stage == STAGE_SENDING && wind_down(stop, now))
        stop->stage = STAGE_SAVING;
    if (stop->stage == STAGE_CLOSING_INPUT && stop->events->closing(stop->owner)) {
        stop->stage = STAGE_SAVING_THE_REST;
        committer_close_journal(master_committer(stop->master), !keeps_journal(stop));
    }
    stop->is_input_stuck =
        stop->stage == STAGE_CLOSING_INPUT && store_error(stop->services->store) != 0;
    if (stop->is_input_stuck) {
        make_room(stop, now);
        return;
    }
    if (stop->stage == STAGE_SENDING || stop->stage == STAGE_CLOSING_INPUT) {
        timer_set(stop->timer,
                  now + (stop->urgency == STOP_WHEN_DONE ? PATIENT_POLL_TIME : POLL_TIME));
        return;
    }
    master_enter(stop->master, PHASE_CLOSED);
    stop->is_committing = true;
    stop->settled = count_settled(stop);
    commit_notify(store_next_commit(stop->services->store), on_committed, stop);
    store_hurry(stop->services->store);
}

struct stop *stop_begin(struct master *master, enum urgency urgency,
                        const struct stop_events *events, void *owner)
{
    struct stop *stop = memory_zeroed(sizeof *stop);
    *stop = (struct stop){master, master_services(master), events,
                          owner,  timer_new(step, stop),   .deadline = NEVER};
    stop_urge(stop, urgency);
    return stop;
}

void stop_urge(struct stop *stop, enum urgency urgency)
{
    int64_t now = clock_now(), timeout = stop->services->settings->shutdown_timeout;
    if (is_more_urgent(urgency, stop->urgency)) {
        stop->urgency = urgency;
        stop->begun = now;
        stop->deadline = earlier(stop->deadline, urgency == STOP_AT_ONCE ? now : now + timeout);
    }
    if (stop->stage == STAGE_SENDING)
        timer_advance(stop->timer, 0);
}

void stop_free(struct stop *stop)
{
    if (stop != NULL)
        timer_free(stop->timer);
    free(stop);
}

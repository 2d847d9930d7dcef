#include "outfeed/feed/stop.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/feed/keeper.h"
#include "outfeed/feed/spill.h"

#include <stdlib.h>
#include <string.h>

#define POLL_TIME (5 * MILLISECOND)
#define PATIENT_POLL_TIME (50 * MILLISECOND)
#define DISK_RETRY (250 * MILLISECOND)

/* What is in flight gets no longer than this while a successor waits for the backlog. */
#define HANDOVER_TIME SECOND

enum {
    PATIENT_FAILURES = 3
};

struct stop {
    struct master *master;
    enum urgency urgency;
    const struct stop_events *events;
    void *owner;
    struct timer *timer;
    int64_t begun;
    int64_t deadline;  /* for the connections to be closed */
    int64_t next_look; /* for a successor */
};

static bool is_busy(struct peer *peer, bool patient)
{
    enum peer_state state = peer_state(peer);
    if (state < PEER_WAITING ||
        (state == PEER_DOWN && (!patient || peer->pool.failures >= PATIENT_FAILURES)))
        return false;
    if (patient && state == PEER_WAITING)
        return clock_now() < peer->master->started + 5 * SECOND;
    if (patient) {
        struct pending pending = peer_pending(peer);
        return pending.in_memory > 0 ||
               (backlog_is_claimed(peer->backlog) && !backlog_is_empty(peer->backlog));
    }
    if (state == PEER_WAITING)
        return peer->live.count > 0;
    return state != PEER_DEFERRING &&
           (peer->has_work || pool_in_flight(peer) > 0 || backlog_is_turning(peer->backlog));
}

/* Whether the peers have done all that they can for now. With `patient`, waiting for a deferral, a
 * delay or the first few attempts to connect counts as doing something. */
static bool is_quiet(struct master *master, bool patient)
{
    struct peer *peer;
    TAILQ_FOREACH (peer, &master->peers, link) {
        peer_run(peer);
        if (is_busy(peer, patient))
            return false;
    }
    return true;
}

static bool has_successor(struct stop *stop, int64_t now)
{
    if (now < stop->next_look)
        return false;
    stop->next_look = now + PATIENT_POLL_TIME;
    return store_has_newer_user(stop->master->store);
}

static bool has_connections(const struct master *master)
{
    const struct peer *peer;
    TAILQ_FOREACH (peer, &master->peers, link) {
        if (peer->pool.count > 0)
            return true;
    }
    return false;
}

static void shorten(struct stop *stop, int64_t deadline)
{
    if (deadline < stop->deadline)
        stop->deadline = deadline;
}

static bool may_finish(struct stop *stop, int64_t now)
{
    if (stop->urgency == STOP_WHEN_DONE)
        return is_quiet(stop->master, true);
    return stop->urgency >= STOP_NOW ||
           now >= stop->begun + stop->master->settings->shutdown_timeout / 2 ||
           is_quiet(stop->master, false);
}

static void step(void *owner)
{
    struct stop *stop = owner;
    struct master *master = stop->master;
    int64_t now = clock_now();
    timer_set(stop->timer, now + (stop->urgency == STOP_WHEN_DONE ? PATIENT_POLL_TIME : POLL_TIME));

    if (stop->urgency > STOP_WHEN_DONE && has_successor(stop, now)) {
        stop->urgency = stop->urgency > STOP_NOW ? stop->urgency : STOP_NOW;
        shorten(stop, now + HANDOVER_TIME);
    }
    if (master->phase < PHASE_FINISHING && may_finish(stop, now)) {
        shorten(stop, now + master->settings->shutdown_timeout);
        master_enter(master, PHASE_FINISHING);
    }
    if (master->phase < PHASE_FINISHING || (has_connections(master) && now < stop->deadline))
        return;

    /* The slow part comes first, since innd has nobody to write to once the input is closed. */
    master_enter(master, PHASE_CLOSED);
    bool saved = keeper_commit_now(master->keeper, false);
    if (saved && !stop->events->closing(stop->owner))
        return;
    master_enter(master, PHASE_CLOSED);
    if (saved && keeper_commit_now(master->keeper, true)) {
        timer_set(stop->timer, NEVER);
        stop->events->stopped(stop->owner);
    } else {
        log_trouble("ME", "cannot stop before its articles can be saved in %s; waiting",
                    master->store->path);
        timer_set(stop->timer, now + DISK_RETRY);
    }
}

struct stop *stop_begin(struct master *master, enum urgency urgency,
                        const struct stop_events *events, void *owner)
{
    struct stop *stop = memory_zeroed(sizeof *stop);
    *stop = (struct stop){master, STOP_WHEN_DONE,        events,
                          owner,  timer_new(step, stop), .deadline = NEVER};
    stop_urge(stop, urgency);
    return stop;
}

void stop_urge(struct stop *stop, enum urgency urgency)
{
    int64_t now = clock_now();
    if (urgency > stop->urgency) {
        stop->urgency = urgency;
        stop->begun = now;
        shorten(stop,
                urgency == STOP_AT_ONCE ? now : now + stop->master->settings->shutdown_timeout);
    }
    timer_advance(stop->timer, 0);
}

void stop_free(struct stop *stop)
{
    if (stop != NULL)
        timer_free(stop->timer);
    free(stop);
}

#include "outfeed/feed/peer.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/feed/connection.h"
#include "outfeed/feed/dial.h"
#include "outfeed/feed/keeper.h"
#include "outfeed/feed/selection.h"
#include "outfeed/feed/spill.h"
#include "outfeed/feed/verdict.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Another process that still feeds the peer after this long is a neighbour, not a predecessor. */
#define HANDOVER_TIME (2 * SECOND)

#define LONGEST_DEFERRAL (10 * MINUTE)
#define LONGEST_POSTPONEMENT (10 * SECOND)
#define REST_TIME (200 * MILLISECOND)
#define FIRST_PROBE_INTERVAL (100 * MILLISECOND)
#define LONGEST_PROBE_INTERVAL (5 * SECOND)

enum {
    DEFERRALS_BEFORE_PROBING = 64,
    UNREAD_BEFORE_RESTING = 256,
};

static void on_timer(void *owner)
{
    peer_run(owner);
}

struct peer *peer_new(struct master *master, struct span name)
{
    struct peer *peer = memory_zeroed(sizeof *peer);
    peer->master = master;
    peer->name = memory_substring(name.data, name.length);
    peer->settings = &master->unconfigured;
    peer->timer = timer_new(on_timer, peer);
    peer->backlog = backlog_new(master->store, peer->name);
    TAILQ_INIT(&peer->pool.connections);
    statistics_start(peer, clock_now());
    peer_load_pause(peer);
    return peer;
}

void peer_free(struct peer *peer)
{
    pool_close(peer);
    entries_free(&peer->live);
    entries_free(&peer->retry);
    entries_free(&peer->deferred);
    backlog_free(peer->backlog);
    timer_free(peer->timer);
    free(peer->pool.last_error);
    free(peer->pause_reason);
    free(peer->name);
    free(peer);
}

bool peer_is_configured(const struct peer *peer)
{
    return peer->settings != &peer->master->unconfigured;
}

/* Another instance may be taking the peer on, so its backlog is let go, unless the disk is too full
 * to save what was read from it. */
static void unconfigure(struct peer *peer)
{
    log_notice("%s: no longer configured; its backlog is kept", peer->name);
    pool_close(peer);
    bool ordered = peer_is_ordered(peer);
    peer->settings = &peer->master->unconfigured;

    /* An entry that waits its turn keeps its place in the .R file, by the checkpoint. */
    struct entry *first = ordered && peer->retry.count == 1 ? entries_at(&peer->retry, 0) : NULL;
    bool keeps_place = first != NULL && first->home == HOME_BACKLOG;
    if (keeps_place)
        spill_live(peer);
    else
        spill_all(peer);
    keeper_commit_now(peer->master->keeper, false);
    if (keeps_place)
        backlog_release(peer->backlog, entries_pop(&peer->retry));
    if (peer->retry.count + peer->deferred.count == 0)
        backlog_unclaim(peer->backlog);
}

void peer_configure(struct peer *peer, const struct peer_settings *settings)
{
    if (settings == NULL && peer_is_configured(peer))
        unconfigure(peer);
    if (settings != NULL) {
        if (!settings_same_connection(peer->settings, settings) || settings->queue_only)
            pool_retire(peer);
        if (peer->pool.dial != NULL)
            dial_rebind(peer->pool.dial, settings);
        peer->settings = settings;
        pool_forgive(peer);
        backlog_claim(peer->backlog);
    }
    backlog_set_limit(peer->backlog, peer->settings->backlog_limit);
    peer_wake(peer, 0);
}

bool peer_is_ordered(const struct peer *peer)
{
    return peer->settings->backlog_feed_first && peer->settings->max_connections == 1;
}

static bool awaits_handover(const struct peer *peer)
{
    return !backlog_is_claimed(peer->backlog) &&
           (peer->settings->backlog_feed_first ||
            clock_now() < peer->master->started + HANDOVER_TIME);
}

enum peer_state peer_state(const struct peer *peer)
{
    if (!peer_is_configured(peer))
        return PEER_UNCONFIGURED;
    if (peer->pause_reason != NULL)
        return PEER_PAUSED;
    if (peer->settings->queue_only)
        return PEER_QUEUE_ONLY;
    if (awaits_handover(peer))
        return PEER_WAITING;
    if (peer->pool.count == 0 && peer->pool.failures > 0)
        return PEER_DOWN;
    if (peer->pool.count == 0)
        return peer->pool.dial != NULL ? PEER_CONNECTING : PEER_IDLE;
    if (peer->deferrals_in_a_row >= DEFERRALS_BEFORE_PROBING)
        return PEER_DEFERRING;
    return peer->has_work || pool_in_flight(peer) > 0 ? PEER_FEEDING : PEER_IDLE;
}

const char *peer_state_name(enum peer_state state)
{
    static const char *const names[] = {"unconfigured", "paused", "queue-only", "waiting", "down",
                                        "connecting",   "idle",   "deferring",  "feeding"};
    return names[state];
}

void peer_wake(struct peer *peer, int64_t when)
{
    timer_advance(peer->timer, when);
}

static void probe(struct peer *peer, int64_t now)
{
    if (now < peer->next_probe || pool_in_flight(peer) > 0) {
        peer_wake(peer, now < peer->next_probe ? peer->next_probe : NEVER);
        return;
    }
    struct connection *connection = pool_choose(peer);
    struct selection next = selection_peek(peer, now);
    if (connection == NULL || next.entry == NULL)
        return;
    connection->pace.no_check = false;
    connection_offer(connection, selection_take(peer, next), now);
    peer->next_probe = now + peer->probe_interval;
    if (peer->probe_interval < LONGEST_PROBE_INTERVAL / 2)
        peer->probe_interval *= 2;
}

/* Returns whether an entry is left that could go now. */
static bool hand_out(struct peer *peer, int64_t now)
{
    struct connection *connection = NULL;
    if (now < peer->resting_until) {
        peer_wake(peer, peer->resting_until);
        return false;
    }
    for (struct selection next; (next = selection_peek(peer, now)).entry != NULL;) {
        if (connection == NULL || !connection_has_room(connection) ||
            peer->settings->min_queue_connection)
            connection = pool_choose(peer);
        if (connection == NULL)
            return true;
        connection_offer(connection, selection_take(peer, next), now);
    }
    return false;
}

void peer_run(struct peer *peer)
{
    int64_t now = clock_now();
    int64_t awake = peer->master->started + peer->master->settings->initial_sleep;
    enum peer_state state = peer_state(peer);
    peer->has_work = false;

    if (peer->master->phase == PHASE_RUNNING && state == PEER_DEFERRING) {
        probe(peer, now);
    } else if (peer->master->phase == PHASE_RUNNING && state >= PEER_DOWN) {
        peer->has_work = hand_out(peer, now);
        if (now < awake)
            peer_wake(peer, awake);
        else
            pool_tend(peer, now);
    } else if (state == PEER_WAITING && !peer->settings->backlog_feed_first) {
        peer_wake(peer, peer->master->started + HANDOVER_TIME);
    }

    struct connection *connection = TAILQ_FIRST(&peer->pool.connections);
    for (int64_t left = peer->pool.count; left > 0 && connection != NULL; left--) {
        struct connection *next = TAILQ_NEXT(connection, link);
        connection_run(connection, now);
        connection = next;
    }
    spill_overflow(peer);
    spill_trim(peer, now);
}

void peer_receive(struct peer *peer, struct entry *entry)
{
    /* A delayed article is read anew, since it may be cancelled after other peers have had it. */
    peer->counts.of[COUNT_RECEIVED]++;
    entries_push(&peer->live, peer->settings->delay > 0 ? entry_unshare(entry) : entry);
}

void peer_requeue(struct peer *peer, struct entry *entry)
{
    peer->counts.of[COUNT_REQUEUED]++;
    entries_push(&peer->retry, entry);
}

void peer_settle(struct peer *peer, struct entry *entry, enum count outcome, int64_t now)
{
    peer->counts.of[outcome]++;
    peer->deferrals_in_a_row = peer->unread_in_a_row = 0;
    if (outcome <= COUNT_REJECTED) {
        delays_add(&peer->delays, now - entry->arrived);
        if (peer->pool.failures > 0)
            pool_succeeded(peer);
    }
    backlog_release(peer->backlog, entry);
}

static int64_t deferral_wait(const struct peer *peer, unsigned deferrals)
{
    int64_t wait = peer->settings->defer_time;
    for (unsigned i = 1; i < deferrals && 2 * wait <= LONGEST_DEFERRAL; i++)
        wait *= 2;
    return wait;
}

int64_t peer_deferred_at(const struct peer *peer, const struct entry *entry)
{
    return entry->due - deferral_wait(peer, entry->deferrals);
}

bool peer_waives_wait(const struct peer *peer, const struct entry *entry, int64_t now)
{
    int64_t wait = deferral_wait(peer, entry->deferrals);
    return entry->due > now + (wait > LONGEST_POSTPONEMENT ? wait : LONGEST_POSTPONEMENT) ||
           (entry->deferrals > 0 && peer_deferred_at(peer, entry) < peer->flushed - MILLISECOND);
}

/* In strict order, all others wait behind it. With no backlog it pins the journal as it waits. */
static void put_off(struct peer *peer, struct entry *entry, int64_t now, int64_t wait)
{
    entry->due = now + wait;
    if (peer->settings->no_backlog && now - entry->arrived > LONGEST_DEFERRAL)
        peer_settle(peer, entry, COUNT_DROPPED, now);
    else
        entries_push(peer_is_ordered(peer) ? &peer->retry : &peer->deferred, entry);
}

void peer_defer(struct peer *peer, struct entry *entry, int64_t now)
{
    entry = entry_unshare(entry);
    if (entry->deferrals < UINT8_MAX)
        entry->deferrals++;
    if (++peer->deferrals_in_a_row == DEFERRALS_BEFORE_PROBING) {
        peer->probe_interval = FIRST_PROBE_INTERVAL;
        peer->next_probe = now + FIRST_PROBE_INTERVAL;
    }
    put_off(peer, entry, now, deferral_wait(peer, entry->deferrals));
}

void peer_postpone(struct peer *peer, struct entry *entry, int64_t now)
{
    int64_t wait = 200 * MILLISECOND + llabs(now - entry->arrived) / 4;
    if (++peer->unread_in_a_row % UNREAD_BEFORE_RESTING == 0)
        peer->resting_until = now + REST_TIME;
    put_off(peer, entry_unshare(entry), now,
            wait < LONGEST_POSTPONEMENT ? wait : LONGEST_POSTPONEMENT);
}

static void hold_pause(struct peer *peer, const char *reason)
{
    free(peer->pause_reason);
    peer->pause_reason = reason != NULL ? memory_string(reason) : NULL;
    if (reason != NULL)
        pool_retire(peer);
    peer_wake(peer, 0);
}

int peer_set_pause(struct peer *peer, const char *reason)
{
    struct store *store = peer->master->store;
    char *name = memory_format("%s" PEER_PAUSED_SUFFIX, peer->name);
    int result = 0;
    if (reason != NULL)
        result = file_replace(store->directory, name, span_of(reason));
    else if (unlinkat(store->directory, name, 0) < 0 && errno != ENOENT)
        result = -errno;
    free(name);
    store->names_changed = true;
    peer->pause_file_is_wrong = result < 0;
    hold_pause(peer, reason);
    return result;
}

void peer_load_pause(struct peer *peer)
{
    if (peer->pause_file_is_wrong)
        return;
    char *name = memory_format("%s" PEER_PAUSED_SUFFIX, peer->name);
    struct text reason = {0};
    int result = file_load(peer->master->store->directory, name, 4096, &reason);
    if ((result == 0 && peer->pause_reason == NULL) ||
        (result == -ENOENT && peer->pause_reason != NULL))
        hold_pause(peer, result == 0 ? reason.data : NULL);
    text_free(&reason);
    free(name);
}

void peer_retry_now(struct peer *peer)
{
    pool_close(peer);
    pool_forgive(peer);
    peer->pool.opened = 0;
    peer->flushed = clock_now();
    for (size_t i = 0; i < peer->retry.count; i++)
        entries_at(&peer->retry, i)->due = 0;
    spill_deferred(peer);
    backlog_hasten(peer->backlog);
}

int64_t peer_drop_all(struct peer *peer)
{
    int64_t before = peer->counts.of[COUNT_DROPPED];
    struct ring *queues[] = {&peer->live, &peer->retry, &peer->deferred};
    pool_close(peer);
    for (size_t i = 0; i < COUNT_OF(queues); i++) {
        while (queues[i]->count > 0)
            peer_settle(peer, entries_pop(queues[i]), COUNT_DROPPED, 0);
    }
    peer->counts.of[COUNT_DROPPED] += backlog_discard(peer->backlog);
    peer_wake(peer, 0);
    return peer->counts.of[COUNT_DROPPED] - before;
}

static void add_pending(void *owner, const struct entry *entry)
{
    struct pending *pending = owner;
    pending->in_memory++;
    if (entry->arrived < pending->oldest)
        pending->oldest = entry->arrived;
}

struct pending peer_pending(const struct peer *peer)
{
    struct pending pending = {.backlog = backlog_totals(peer->backlog)};
    pending.oldest = pending.backlog.oldest;
    peer_visit_taken(peer, add_pending, &pending);
    if (peer->live.count > 0) {
        add_pending(&pending, entries_at(&peer->live, 0));
        pending.in_memory += (int64_t)peer->live.count - 1;
    }
    pending.count = pending.in_memory + pending.backlog.entries;
    return pending;
}

void peer_visit_taken(const struct peer *peer,
                      void (*visit)(void *owner, const struct entry *entry), void *owner)
{
    for (size_t i = 0; i < peer->retry.count; i++)
        visit(owner, entries_at(&peer->retry, i));
    for (size_t i = 0; i < peer->deferred.count; i++)
        visit(owner, entries_at(&peer->deferred, i));
    const struct connection *connection;
    TAILQ_FOREACH (connection, &peer->pool.connections, link)
        verdict_visit_held(connection, visit, owner);
}

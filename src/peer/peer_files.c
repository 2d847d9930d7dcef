/* A peer's claim on its backlog, what a scan finds for it, and the operator's commands. */
#include "outfeed/peer/parts.h"

#include <errno.h>

/* ---- The claim ---- */

/* Another instance may be taking the peer on. In strict order an entry that waits its turn keeps
 * its place in the .R file, by the checkpoint. */
static bool may_release_backlog(const struct peer *peer)
{
    const struct queues *queues = &peer->queues;
    size_t retries = queues_count(queues, QUEUE_RETRY);
    return !peer->is_configured && !peer_is_dropping(peer) && backlog_is_claimed(queues->backlog) &&
           !backlog_is_sifting(queues->backlog) && queues_count(queues, QUEUE_DEFERRED) == 0 &&
           (retries == 0 ||
            (peer->context.ordered && queues_at(queues, QUEUE_RETRY, 0)->home == HOME_BACKLOG));
}

/* In strict order the successor could send nothing before this worker has ended. */
static bool yields_backlog(const struct peer *peer)
{
    return peer->context.services->yields && !peer->context.ordered;
}

void peer_yield(struct peer *peer)
{
    struct backlog *backlog = peer->queues.backlog;

    /* A pause that is in no file lasts until the next worker. No `go` could reach this one now. */
    if (peer->pause.is_unsaved && peer->pause.reason != NULL) {
        pause_free(&peer->pause);
        peer_forgive(peer);
    }
    if (!yields_backlog(peer) || !backlog_is_claimed(backlog) || peer_is_dropping(peer) ||
        backlog_is_sifting(backlog))
        return;
    if (!queues_have_all_taken(&peer->queues))
        pool_close(peer->holders.pool);
    queues_give_back(&peer->queues, HOME_BACKLOG);
    backlog_offer_files(backlog, NEVER);
    backlog_unclaim(backlog);
    peer_wake(peer);
}

void peer_give_back_recovered(struct peer *peer)
{
    pool_close(peer->holders.pool);
    queues_give_back(&peer->queues, HOME_SOURCE);
}

void peer_commit(struct peer *peer)
{
    spill_commit(peer->holders);
    peer->release_commit =
        may_release_backlog(peer) ? store_next_commit_number(peer->context.services->store) : 0;
}

void peer_end_commit(struct peer *peer)
{
    if (peer->release_commit != 0 && may_release_backlog(peer) &&
        store_is_safe(peer->context.services->store, peer->release_commit)) {
        queues_give_back(&peer->queues, HOME_BACKLOG);
        backlog_unclaim(peer->queues.backlog);
    }
    if (backlog_awaits_removal(peer->queues.backlog))
        peer_wake(peer);
}

/* ---- Scans ---- */

bool peer_wants_claim(const struct peer *peer, bool eagerly)
{
    const struct backlog *backlog = peer->queues.backlog;
    return peer->is_configured && !backlog_is_claimed(backlog) && !yields_backlog(peer) &&
           (eagerly || !backlog_is_empty(backlog) || backlog_has_held(backlog) ||
            peer->context.settings->backlog_feed_first);
}

struct backlog *peer_backlog(struct peer *peer)
{
    peer_rouse(peer);
    return peer->queues.backlog;
}

static void follow_pause(struct peer *peer, bool was_paused)
{
    if (peer->pause.reason != NULL)
        pool_retire(peer->holders.pool);
    else if (was_paused)
        peer_forgive(peer);
}

void peer_notice_pause(struct peer *peer, const char *file_name)
{
    peer_rouse(peer);
    pause_load(&peer->pause, peer->context.services->store, peer->context.name, file_name);
    follow_pause(peer, false);
}

void peer_end_scan(struct peer *peer)
{
    struct backlog *backlog = peer->queues.backlog;
    bool was_paused = peer->pause.reason != NULL, was_ready = backlog_is_ready(backlog);
    backlog_end_scan(backlog);
    pause_end_scan(&peer->pause, peer->context.services->store);
    follow_pause(peer, was_paused);
    if (!backlog_is_empty(backlog) || backlog_is_ready(backlog) != was_ready ||
        peer_is_dropping(peer))
        peer_wake(peer);
}

/* ---- The operator ---- */

int peer_set_pause(struct peer *peer, const char *reason)
{
    int result = pause_set(&peer->pause, peer->context.services->store, peer->context.name, reason);
    follow_pause(peer, true);
    return result;
}

void peer_retry_now(struct peer *peer)
{
    pool_restart(peer->holders.pool);
    selection_hasten(&peer->selection);
    peer_forgive(peer);
}

void peer_set_trace(struct peer *peer, bool on)
{
    pool_set_trace(peer->holders.pool, on);
}

int peer_resume_refeed(struct peer *peer)
{
    spill_deferred(peer->holders);
    int result =
        backlog_claim(peer->queues.backlog) ? backlog_release_held(peer->queues.backlog) : -EBUSY;
    if (result == 0)
        refeed_guard_resume(&peer->guard);
    peer_wake(peer);
    return result;
}

bool peer_begin_drop(struct peer *peer, struct drop_order order)
{
    peer_rouse(peer);
    if (!backlog_claim(peer->queues.backlog)) {
        pool_close(peer->holders.pool);
        spill_all(peer->holders, true);
        backlog_offer_files(peer->queues.backlog, NEVER);
        return false;
    }
    drop_begin(&peer->drop, order);
    return true;
}

int peer_drop_error(const struct peer *peer)
{
    return peer->drop.error;
}

bool peer_is_dropping(const struct peer *peer)
{
    return drop_is_under_way(&peer->drop);
}

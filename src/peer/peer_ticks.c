/* What a peer does at each tick to keep its entries safe, and when it can do without ticks. */
#include "outfeed/peer/parts.h"
#include "outfeed/peer/pins.h"
#include "outfeed/peer/trim.h"

/* A peer that is down saves a trickle of entries this often, after the first few times. They are
 * safe in the journal, and each step costs a sync. */
#define SPILL_PERIOD MINUTE

enum {
    PROMPT_SPILLS = 4,
    TRICKLE_SIZE = 32 * 1024, /* of the journal, from the oldest of those entries on */
};

size_t peer_spillable(const struct peer *peer)
{
    return queues_count(&peer->queues, QUEUE_LIVE) + queues_count(&peer->queues, QUEUE_DEFERRED) +
           queues_count(&peer->queues, QUEUE_RECOVERED) + queues_count(&peer->queues, QUEUE_HELD);
}

size_t peer_queue_memory(const struct peer *peer)
{
    return peer->queues.in_memory[QUEUE_LIVE].bytes + peer->queues.in_memory[QUEUE_DEFERRED].bytes;
}

/* An operator who holds a peer means its articles to wait, even under no-backlog. */
void peer_spill(struct peer *peer)
{
    if (!peer_is_dropping(peer))
        spill_all(peer->holders, peer_state_is_held(peer_state(peer)));
}

bool peer_has_unsaved(struct peer *peer)
{
    return pins_have_unsaved(peer->holders);
}

/* Returns whether the live entries of a peer that is down or held can stay in memory for now. */
static bool may_gather(struct peer *peer, int64_t now)
{
    const struct queues *queues = &peer->queues;
    size_t live = queues_count(queues, QUEUE_LIVE);
    if (live == 0 || live < peer_spillable(peer) + queues_count(queues, QUEUE_RETRY) ||
        !peer->is_configured || peer->context.settings->no_backlog ||
        !backlog_is_claimed(queues->backlog) || peer_has_unsaved(peer) ||
        queues_at(queues, QUEUE_LIVE, 0)->position <
            journal_end(peer->context.services->journal) - TRICKLE_SIZE)
        return false;
    if (now < quota_next(&peer->spills, SPILL_PERIOD, PROMPT_SPILLS))
        return true;
    quota_use(&peer->spills, SPILL_PERIOD, now);
    return false;
}

/* With no-backlog, a peer that was down gets one dial to show that it is back. */
static bool awaits_dial(const struct peer *peer)
{
    const struct queues *queues = &peer->queues;
    return peer->context.settings->no_backlog && pool_is_dialling(peer->holders.pool) &&
           queues_count(queues, QUEUE_LIVE) > 0 &&
           queues_at(queues, QUEUE_LIVE, 0)->arrived > peer->backoff.last_error_time;
}

static bool is_waiting_for_others(const struct peer *peer)
{
    enum peer_state state = peer_state(peer);
    return peer_state_is_held(state) || (state == PEER_DOWN && !awaits_dial(peer));
}

static void spill_if_due(struct peer *peer, int64_t now)
{
    bool is_stopping = phase_is_stopping(peer->context.services->phase);
    if (!is_stopping && !is_waiting_for_others(peer) && !peer_is_dropping(peer))
        spill_overdue(peer->holders, now);
    else if (is_stopping || !may_gather(peer, now))
        peer_spill(peer);
}

void peer_tick(struct peer *peer, int64_t now)
{
    struct backlog *backlog = peer->queues.backlog;
    if (peer->was_waiting && peer_state(peer) != PEER_WAITING)
        peer_wake(peer);
    spill_if_due(peer, now);
    pins_move(peer->holders);
    if (peer_may_trim(peer))
        pins_put_aside(peer->holders, now);
    if (!backlog_is_claimed(backlog))
        backlog_offer_files(backlog, now);
    if (peer_may_trim(peer)) {
        trim_to_backlog_limit(peer->holders);
        trim_to_max_age(peer->holders, now);
    }
    queues_shrink(&peer->queues);
    peer_report(peer, now);

    struct queue_sample sample = {.live = (int64_t)queues_count(&peer->queues, QUEUE_LIVE),
                                  .deferred = backlog_totals(backlog).deferred,
                                  .connected = pool_count(peer->holders.pool) > 0};
    if (statistics_tick(&peer->statistics, sample, now))
        pool_checkpoint(peer->holders.pool, now);
}

bool peer_needs_ticks(const struct peer *peer)
{
    return !is_waiting_for_others(peer) || !backlog_is_claimed(peer->queues.backlog);
}

static bool has_nothing_to_do(const struct peer *peer)
{
    const struct backlog *backlog = peer->queues.backlog;
    return peer_state_may_send(peer_state(peer)) && pool_is_empty_handed(peer->holders.pool) &&
           peer_spillable(peer) + queues_count(&peer->queues, QUEUE_RETRY) == 0 &&
           backlog_is_at_rest(backlog) && !peer_wants_claim(peer, false) && !peer_is_dropping(peer);
}

void peer_doze(struct peer *peer)
{
    peer->is_awake = false;
    if (has_nothing_to_do(peer))
        context_wake(&peer->context, statistics_next_line(&peer->statistics));
    else
        peer_rouse(peer);
}

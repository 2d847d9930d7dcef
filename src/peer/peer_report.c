/* A peer's snapshot, counts and last lines in the log. */
#include "outfeed/base/log.h"
#include "outfeed/peer/parts.h"

#include <inttypes.h>

static void add_pending(void *owner, struct entry **entry)
{
    struct pending *pending = owner;
    pending->in_memory++;
    pending->oldest = earlier(pending->oldest, (*entry)->arrived);
}

static struct pending count_in_memory(struct peer *peer)
{
    struct pending pending = {.in_memory = (int64_t)queues_count(&peer->queues, QUEUE_LIVE),
                              .oldest = NEVER};
    if (pending.in_memory > 0)
        pending.oldest = queues_at(&peer->queues, QUEUE_LIVE, 0)->arrived;
    holders_visit_taken(peer->holders, add_pending, &pending);
    return pending;
}

int64_t peer_oldest_in_memory(struct peer *peer)
{
    return count_in_memory(peer).oldest;
}

struct pending peer_count_pending(struct peer *peer)
{
    struct pending pending = count_in_memory(peer);
    pending.oldest = earlier(pending.oldest, backlog_oldest(peer->queues.backlog));
    pending.backlog = backlog_totals(peer->queues.backlog);
    pending.count = pending.in_memory + pending.backlog.entries;
    return pending;
}

void peer_report(struct peer *peer, int64_t now)
{
    bool is_down = peer_state(peer) == PEER_DOWN;
    size_t gathered = is_down ? queues_count(&peer->queues, QUEUE_LIVE) : 0;
    ledger_report(&peer->ledger, backlog_totals(peer->queues.backlog).entries + (int64_t)gathered,
                  is_down, now);
}

struct peer_snapshot peer_snapshot(struct peer *peer)
{
    const struct peer_services *services = peer->context.services;
    int64_t now = clock_now();
    peer_report(peer, now);
    return (struct peer_snapshot){
        .name = peer->context.name,
        .settings = peer->context.settings,
        .state = peer_state(peer),
        .pending = peer_count_pending(peer),
        .counts = &peer->ledger.counts,
        .delays = &peer->ledger.delays,
        .rates = statistics_rates(&peer->statistics, now),
        .connections = pool_count(peer->holders.pool),
        .trace = pool_is_traced(peer->holders.pool),
        .pause_reason = peer->pause.reason,
        .last_error = peer->backoff.last_error,
        .last_error_time = peer->backoff.last_error_time,
        .retry_at = peer->backoff.retry_at,
        .last_deferral = peer->outcomes.last_deferral,
        .last_unreadable = peer->outcomes.last_unreadable,
        .unreadable_cause = peer->outcomes.unreadable_cause,
        .last_break = peer->outcomes.last_break,
        .breaking_id = peer->outcomes.breaking_id,
        .is_in_refuge = services->is_in_refuge,
        .predecessor_since = services->predecessor_since,
        .backlog_error = backlog_error(peer->queues.backlog),
        .is_claimed = backlog_is_claimed(peer->queues.backlog),
        .failing_since = peer->backoff.failing_since,
        .deferring_since = peer->throttle.on_since,
        .has_recovered = peer->backoff.has_recovered ||
                         (peer->backoff.has_connected && peer_state(peer) == PEER_IDLE &&
                          backlog_is_empty(peer->queues.backlog)),
        .rejections = peer->outcomes.rejections,
        .is_held = refeed_guard_is_held(&peer->guard),
        .recorder = services->recorder,
        .is_starting = services->phase != PHASE_RUNNING || now < peer_end_of_sleep(peer),
    };
}

struct connection_snapshot peer_connection(const struct peer *peer, size_t index)
{
    return pool_snapshot(peer->holders.pool, index);
}

const struct counts *peer_counts(const struct peer *peer)
{
    return &peer->ledger.counts;
}

void peer_log_end(struct peer *peer)
{
    const char *name = peer->context.name;
    int64_t pending = peer_count_pending(peer).count,
            dropped = peer->ledger.counts.of[COUNT_DROPPED];
    ledger_report(&peer->ledger, 0, false, clock_now());
    statistics_end(&peer->statistics, clock_now());
    if (pending > 0)
        log_notice("%s remote has yet to get %" PRId64
                   " articles (it is %s); they are kept for the next run",
                   name, pending, peer_state_name(peer_state(peer)));
    if (dropped > 0)
        log_notice("ME has dropped %" PRId64 " articles for %s", dropped, name);
}

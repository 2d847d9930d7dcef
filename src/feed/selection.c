#include "outfeed/feed/selection.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/feed/keeper.h"
#include "outfeed/feed/spill.h"

enum {
    /* While live entries are waiting, the backlog gets one offer in this many. */
    BACKLOG_SHARE = 4,
    BACKLOG_SHARE_UNDER_MAX_RATE = 32,

    /* Entries passed over in one go, before the loop gets a turn. */
    SKIP_LIMIT = 4096,
};

static bool is_due(struct peer *peer, const struct entry *entry, int64_t now)
{
    int64_t due = peer->settings->delay > 0 ? entry->arrived + peer->settings->delay : 0;
    if (entry->due > due)
        due = entry->due;
    if (due > now)
        peer_wake(peer, due);
    return due <= now;
}

static struct selection from_queue(struct peer *peer, struct ring *queue, int64_t now)
{
    bool ready = queue->count > 0 && is_due(peer, entries_at(queue, 0), now);
    return (struct selection){ready ? entries_at(queue, 0) : NULL, queue};
}

/* The .R file cannot go while entries from it are neither settled nor safe in another file. */
static void help_turn(struct peer *peer)
{
    spill_deferred(peer);
    if (backlog_awaits_commit(peer->backlog))
        keeper_hurry(peer->master->keeper);
}

static struct selection from_backlog(struct peer *peer, int64_t now)
{
    while (!backlog_is_empty(peer->backlog)) {
        int64_t retry;
        struct entry *entry = backlog_peek(peer->backlog, now, &retry);
        if (entry == NULL) {
            peer_wake(peer, retry);
            if (backlog_is_turning(peer->backlog))
                help_turn(peer);
            break;
        }
        if (entry->due > now && peer_waives_wait(peer, entry, now))
            entry->due = 0;
        if (entry->due <= now || peer_is_ordered(peer))
            return (struct selection){is_due(peer, entry, now) ? entry : NULL, NULL};

        /* One that is not yet due must not hold up those behind it. */
        if (peer->deferred.count >= SKIP_LIMIT) {
            spill_deferred(peer);
            peer_wake(peer, peer->deferred.count > 0 ? now + SECOND : 0);
            break;
        }
        entries_push(&peer->deferred, backlog_take(peer->backlog));
    }
    return (struct selection){NULL, NULL};
}

/* Every entry goes through the backlog, whose order survives a restart. Only if that cannot be
 * written does one go from memory. */
static struct selection choose_in_order(struct peer *peer, int64_t now)
{
    if (peer->retry.count > 0)
        return from_queue(peer, &peer->retry, now);
    if (pool_in_flight(peer) > 0)
        return (struct selection){NULL, NULL};
    struct selection next = from_backlog(peer, now);
    if (next.entry == NULL && peer->live.count > 0 && !peer->settings->no_backlog) {
        spill_live(peer);
        next = from_backlog(peer, now);
    }
    return backlog_is_empty(peer->backlog) ? from_queue(peer, &peer->live, now) : next;
}

static struct selection choose(struct peer *peer, int64_t now)
{
    if (peer_is_ordered(peer))
        return choose_in_order(peer, now);

    struct selection next = from_queue(peer, &peer->retry, now);
    unsigned share = peer->settings->max_rate > 0 ? BACKLOG_SHARE_UNDER_MAX_RATE : BACKLOG_SHARE;
    bool backlog_first =
        peer->settings->backlog_feed_first || (peer->turn & (share - 1)) == share - 1;
    if (next.entry == NULL && backlog_first)
        next = from_backlog(peer, now);
    if (next.entry == NULL &&
        !(peer->settings->backlog_feed_first && backlog_is_turning(peer->backlog)))
        next = from_queue(peer, &peer->live, now);
    if (next.entry == NULL && !backlog_first)
        next = from_backlog(peer, now);
    return next.entry != NULL ? next : from_queue(peer, &peer->deferred, now);
}

struct selection selection_peek(struct peer *peer, int64_t now)
{
    int64_t max_age = peer->settings->max_age;
    for (int dropped = 0; dropped < SKIP_LIMIT; dropped++) {
        struct selection next = choose(peer, now);
        if (next.entry == NULL || max_age == 0 || now - next.entry->arrived <= max_age)
            return next;
        log_trouble(peer->name, "dropping articles that are past max-age");
        peer_settle(peer, selection_take(peer, next), COUNT_DROPPED, now);
    }
    peer_wake(peer, 0);
    return (struct selection){NULL, NULL};
}

struct entry *selection_take(struct peer *peer, struct selection selection)
{
    peer->turn++;
    if (selection.queue != NULL)
        return entries_pop(selection.queue);
    peer->counts.of[COUNT_UNSPOOLED]++;
    return backlog_take(peer->backlog);
}

/* What a peer is made of. Only peer.c and the peer_*.c files use this. */
#ifndef OUTFEED_PEER_PARTS_H
#define OUTFEED_PEER_PARTS_H

#include "outfeed/base/quota.h"
#include "outfeed/peer/pause.h"
#include "outfeed/peer/peer.h"
#include "outfeed/peer/selection.h"

struct peer {
    struct peer_context context;
    bool is_configured;
    bool is_awake;
    bool has_news;      /* entries have come since it last ran */
    bool awaits_more;   /* and it offers nothing until peer_take_news() */
    bool expects_beat;  /* at which it will be run, so that replies can wait */
    int64_t next_offer; /* of its files, once it is closed */
    bool has_work;      /* when it last ran, an entry was left waiting for a connection */

    bool was_waiting;        /* likewise, for a handover */
    uint64_t release_commit; /* after which its backlog can be let go; or 0 */

    struct quota spills; /* while it is down or held */

    struct holders holders;
    struct queues queues;
    struct selection selection;
    struct throttle throttle;
    struct outcomes outcomes;
    struct backoff backoff;
    struct pause pause;
    struct refeed_guard guard;
    struct drop drop;
    struct ledger ledger;
    struct statistics statistics;
};

/* Puts it among the peers that the committer tends. */
static inline void peer_rouse(struct peer *peer)
{
    if (!peer->is_awake)
        pointers_push(peer->context.services->awake, peer);
    peer->is_awake = true;
    store_expect_tick(peer->context.services->store);
}

/* Once it is closed, the last commit may have begun, and would not know of a drop. */
static inline bool peer_may_trim(const struct peer *peer)
{
    return !peer_is_dropping(peer) && peer->context.services->phase != PHASE_CLOSED;
}

/* Has it try the other server again at once. */
void peer_forgive(struct peer *peer);

struct pending peer_count_pending(struct peer *peer);

static inline int64_t peer_end_of_sleep(const struct peer *peer)
{
    return peer->context.services->started + peer->context.services->settings->initial_sleep;
}

#endif

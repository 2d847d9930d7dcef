/* What a peer is given, and what its parts all need to know of it. */
#ifndef OUTFEED_PEER_CONTEXT_H
#define OUTFEED_PEER_CONTEXT_H

#include "outfeed/base/loop.h"
#include "outfeed/config/settings.h"
#include "outfeed/queue/journal.h"
#include "outfeed/spool/loader.h"

/* A process goes through them in turn, and may skip any. One that cannot save what it holds goes
 * back to PHASE_RUNNING. */
enum phase {
    PHASE_STARTING, /* lines are taken, and nothing is sent */
    PHASE_RUNNING,
    PHASE_FINISHING, /* what is in flight is finished, and nothing new is offered */
    PHASE_CLOSED,
};

static inline bool phase_is_stopping(enum phase phase)
{
    return phase == PHASE_FINISHING || phase == PHASE_CLOSED;
}

/* An earlier process that is still there after this long is waited for no more. */
#define PREDECESSOR_PATIENCE (5 * MINUTE)

/* The same for all peers. Whoever makes them keeps it up to date. */
struct peer_services {
    struct store *store;
    struct journal *journal;
    struct loader *loader;
    struct recorder *recorder;
    const struct settings *settings;
    struct ring *awake; /* of peers, to which each adds itself when it has something to do */
    enum phase phase;
    int64_t started;
    bool all_connections; /* open them without waiting for load */

    /* Whether all lines that are older than our own input are in the backlogs. Until then, a peer
     * in strict order neither sends nor saves. */
    bool order_is_known;

    bool input_is_kept; /* the next worker can read again each line that has no receipt */
    bool is_in_refuge;  /* so older lines are in a directory that cannot be used */
    bool yields;        /* it is stuck at a full disk, and a successor is to have the backlogs */
    int64_t predecessor_since; /* when we first saw an earlier worker that is still there; or 0 */
};

/* Whether it is worth copying entries to the journal or a backlog. After a failed sync it is not,
 * if the next worker will read them from the input again. */
static inline bool services_can_sync(const struct peer_services *services)
{
    return store_can_sync(services->store) &&
           !(services->input_is_kept && services->store->sync_error != 0);
}

/* Only peer.c changes it. */
struct peer_context {
    const struct peer_services *services;
    char *name;
    const struct peer_settings *settings; /* never NULL */
    bool ordered;                         /* as it was last configured */
    struct timer *timer;
};

/* Has the loop run the peer no later than `when`; 0 is at once. */
static inline void context_wake(const struct peer_context *context, int64_t when)
{
    timer_advance(context->timer, when);
}

#endif

/* Which of a peer's entries is offered next. */
#ifndef OUTFEED_PEER_SELECTION_H
#define OUTFEED_PEER_SELECTION_H

#include "outfeed/peer/refeed_guard.h"
#include "outfeed/peer/spill.h"

/* Starts zeroed but for `holders`, `throttle` and `guard`. */
struct selection {
    struct holders holders;
    struct throttle *throttle;
    struct refeed_guard *guard;
    unsigned turn;             /* for the backlog's share of the offers */
    enum entry_home last_home; /* of the last entry that was offered */
    int64_t last_position;
    int64_t flushed; /* entries that were deferred before this are due */
};

/* Gives the connections all that is due and that they have room for. Entries that are past max-age
 * are dropped on the way. Returns whether an entry is left that could go now; if none is, the peer
 * is woken when one can. */
bool selection_hand_out(struct selection *selection, int64_t now);

/* Stops waiting for deferred entries. */
void selection_hasten(struct selection *selection);

#endif

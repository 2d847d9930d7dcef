/* Which of a peer's entries is offered next. */
#ifndef OUTFEED_FEED_SELECTION_H
#define OUTFEED_FEED_SELECTION_H

#include "outfeed/feed/peer.h"

struct selection {
    struct entry *entry; /* NULL if none may go now; the peer is then woken when one may */
    struct ring *queue;  /* that it heads, or NULL for the backlog */
};

/* Entries that are past max-age are dropped on the way. */
struct selection selection_peek(struct peer *peer, int64_t now);

/* Takes the entry that was just peeked at. */
struct entry *selection_take(struct peer *peer, struct selection selection);

#endif

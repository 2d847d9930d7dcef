/* What a reply does to the entry that it answers. */
#ifndef OUTFEED_CONNECTION_VERDICT_H
#define OUTFEED_CONNECTION_VERDICT_H

#include "outfeed/connection/exchange.h"
#include "outfeed/connection/reposting.h"

/* Starts zeroed but for its exchange. Other files only read these fields. */
struct verdicts {
    struct exchange *exchange;
    int64_t progressed; /* when the oldest command was last answered */
    char *confusion;    /* what the peer said when it fell out of step; it gets no new work */

    /* Entries whose reply the next few replies may cast in another light. */
    struct ring rejections;
    struct entry *bad_offer;
    const char *words;          /* of the reply in hand */
    struct reply_memo memos[2]; /* for refusals, and for the rest */
    char bare[32];

    struct reposting reposting;
    bool takes_offers; /* it has answered one properly */
    unsigned bad_offers_in_a_row;
};

enum verdict_result {
    VERDICT_GO_ON,
    VERDICT_HUNG_UP, /* the peer has said that it is closing */
    VERDICT_BROKEN,
};

/* Unless it gives VERDICT_GO_ON, the connection must end, and `cause` says why. */
enum verdict_result verdict_take(struct verdicts *verdicts, const struct reply *reply, int64_t now,
                                 struct text *cause);

/* Settles the rejections that have stood long enough, or with NEVER all of them. Returns when to
 * call it again. */
int64_t verdict_confirm(struct verdicts *verdicts, int64_t now);

/* No further reply is coming that could shed light on a bad offer. */
void verdict_idle(struct verdicts *verdicts, int64_t now);

enum ending {
    ENDED_BY_US,    /* with replies that may be unread */
    ENDED_BY_PEER,  /* for a reason of its own */
    ENDED_BY_BREAK, /* which something on offer may have caused */
};

/* For a connection that ends: settles its rejections and gives the rest back to the owner. Returns
 * whether one article is known to be the cause, so that the peer is not to blame. */
bool verdict_abandon(struct verdicts *verdicts, enum ending ending);

/* Visits the entries that have had a reply and are not yet handed back. */
void verdict_visit(struct verdicts *verdicts, entry_visitor *visit, void *owner);

#endif

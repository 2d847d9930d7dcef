/* What a reply does to the entry that it answers. */
#ifndef OUTFEED_FEED_VERDICT_H
#define OUTFEED_FEED_VERDICT_H

#include "outfeed/feed/connection.h"

enum verdict_result {
    VERDICT_GO_ON,
    VERDICT_HUNG_UP, /* the peer has said that it is closing */
    VERDICT_BROKEN,
};

/* Unless it gives VERDICT_GO_ON, the connection must end, and `cause` says why. */
enum verdict_result verdict_take(struct connection *connection, const struct reply *reply,
                                 int64_t now, struct text *cause);

/* Settles the rejections that have stood long enough, or with NEVER all of them. Returns when to
 * call it again. */
int64_t verdict_confirm(struct connection *connection, int64_t now);

/* No further reply is coming that could shed light on bad offers. */
void verdict_idle(struct connection *connection, int64_t now);

/* For a connection that ends: settles its rejections and gives the rest back to the peer. */
void verdict_abandon(struct connection *connection, bool broken);

/* Calls `visit` with each entry that the connection holds. */
void verdict_visit_held(const struct connection *connection,
                        void (*visit)(void *owner, const struct entry *entry), void *owner);

#endif

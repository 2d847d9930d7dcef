/* One connection that has been through the handshake: its state, its time-outs and its bytes. */
#ifndef OUTFEED_FEED_CONNECTION_H
#define OUTFEED_FEED_CONNECTION_H

#include "outfeed/feed/loader.h"
#include "outfeed/feed/peer.h"
#include "outfeed/net/stream.h"
#include "outfeed/nntp/handshake.h"
#include "outfeed/nntp/pace.h"

enum connection_state {
    CONNECTION_READY,
    CONNECTION_RETIRING, /* takes no new work */
    CONNECTION_QUITTING,
};

/* What keeps it from writing. */
enum connection_wait {
    WAITING_FOR_NOTHING,
    WAITING_FOR_TURN, /* it could write on, but others must have the loop too */
    WAITING_FOR_SOCKET,
    WAITING_FOR_SPOOL,
};

/* Other folders only read these fields. */
struct connection {
    TAILQ_ENTRY(connection) link;
    struct peer *peer;
    int number;
    enum connection_state state;
    enum connection_wait wait;

    struct stream *stream;
    struct terms terms;
    struct reply_reader reader;
    struct pipeline pipeline;
    struct pace pace;
    struct loader_ticket ticket;
    struct timer *timer;

    int64_t opened;
    int64_t progressed; /* when it last got somewhere */
    int64_t rested;     /* how long it was idle before the commands that have had no reply yet */

    /* Entries whose reply the next few replies may cast in another light: see verdict.c. */
    struct ring rejections, bad_offers;
    unsigned bad_offers_in_a_row;
    bool takes_offers; /* it has answered one properly */

    struct counts counts, counts_logged;
    int64_t logged;
};

void connection_new(struct peer *peer, struct stream *stream, struct terms terms);

/* Requeues all that is unanswered, and frees it. A `cause` counts against the peer. */
void connection_end(struct connection *connection, const char *cause);

size_t connection_window(const struct connection *connection);
bool connection_has_room(const struct connection *connection);

/* Takes over the reference to the entry. */
void connection_offer(struct connection *connection, struct entry *entry, int64_t now);

/* Writes what it can. It may end the connection. */
void connection_run(struct connection *connection, int64_t now);

void connection_retire(struct connection *connection);

/* Adds to a count of both the connection and its peer. */
static inline void connection_count(struct connection *connection, enum count kind, int64_t amount)
{
    connection->counts.of[kind] += amount;
    connection->peer->counts.of[kind] += amount;
}

bool connection_is_traced(const struct connection *connection);

const char *connection_state_name(const struct connection *connection);

#endif

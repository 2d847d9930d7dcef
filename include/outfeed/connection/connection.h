/* One connection that has been through the handshake: its state, its time-outs and its bytes. */
#ifndef OUTFEED_CONNECTION_CONNECTION_H
#define OUTFEED_CONNECTION_CONNECTION_H

#include "outfeed/connection/events.h"
#include "outfeed/connection/remote.h"
#include "outfeed/net/stream.h"
#include "outfeed/nntp/handshake.h"

struct connection;

/* Takes over the stream. `number` tells it from the peer's others. */
struct connection *connection_new(struct remote *remote, int number, struct stream *stream,
                                  struct terms terms, const struct connection_events *events,
                                  void *owner);

/* Hands back all that is unanswered, and frees it. */
void connection_close(struct connection *connection);

/* Has it finish what it has, and QUIT. */
void connection_retire(struct connection *connection);

enum connection_room {
    CONNECTION_HAS_ROOM,
    CONNECTION_IS_FULL,
    CONNECTION_IS_BEHIND, /* full, because we cannot write as fast as the peer would read */
};

/* To be asked only when there is work for it, since the window grows if it holds work back. */
enum connection_room connection_room(struct connection *connection);

/* False for an entry that must go alone, while others are in flight. */
bool connection_may_take(const struct connection *connection, const struct entry *entry);

/* Takes over the reference to the entry. With `asking`, the article is not sent unasked. */
void connection_offer(struct connection *connection, struct entry *entry, bool asking, int64_t now);

/* Writes what it can. It may end the connection. Returns whether it is there still. */
bool connection_run(struct connection *connection, int64_t now);

/* While a busy input is read on a beat, replies can wait for the next one. The articles that they
 * ask for then share a write with the next offers. The first turns that on or off, for a connection
 * that streams. The second takes the replies that have waited, and may end the connection. */
void connection_keep_beat(struct connection *connection, bool on);
void connection_collect(struct connection *connection);

/* The entries whose replies are still to come, or to be made sense of. */
size_t connection_in_flight(const struct connection *connection);

/* Visits each entry that it holds. */
void connection_visit(struct connection *connection, entry_visitor *visit, void *owner);

const struct counts *connection_counts(const struct connection *connection);

/* Its pointers are valid until the loop runs again. */
struct connection_snapshot {
    int number;
    const char *state, *mode;
    const struct stream_facts *facts;
    const struct counts *counts;
    bool header_only;
    size_t window, in_flight;
    int64_t opened;
};

struct connection_snapshot connection_snapshot(const struct connection *connection);

#endif

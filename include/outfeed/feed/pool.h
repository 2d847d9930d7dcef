/* A peer's connections: when to open another, how long to wait after a failure, and how fast they
 * may send together. */
#ifndef OUTFEED_FEED_POOL_H
#define OUTFEED_FEED_POOL_H

#include "outfeed/base/text.h"

#include <sys/queue.h>

struct peer;
struct connection;

struct pool {
    TAILQ_HEAD(, connection) connections;
    int64_t count;
    struct dial *dial; /* one is opened at a time */
    int64_t opened;    /* of all time */

    unsigned failures; /* since the last verdict */
    int64_t retry_at;
    unsigned first_address, addresses_tried;
    int64_t ceiling_until; /* the peer took no further connection; don't ask before this */

    bool reads_first; /* with IHAVE, an article is read before it is offered */

    char *last_error;
    int64_t last_error_time;

    double allowance; /* bytes that max-rate lets through now */
    int64_t allowance_time;
};

/* Opens a connection if there is cause and the time has come. */
void pool_tend(struct peer *peer, int64_t now);

/* A connection with room in its window, or NULL. */
struct connection *pool_choose(struct peer *peer);

/* Commands that are unsent or unanswered, on all connections. */
size_t pool_in_flight(const struct peer *peer);

/* Has each connection finish what it has, and QUIT. */
void pool_retire(struct peer *peer);

/* Closes each connection at once, and requeues what it had. */
void pool_close(struct peer *peer);

/* Cuts the back-off short, so that the next connection is tried at once. */
void pool_forgive(struct peer *peer);

/* The peer has given a verdict. */
void pool_succeeded(struct peer *peer);

/* A connection has ended badly: logs that, and backs off. */
void pool_failed(struct peer *peer, const char *cause);

/* How many bytes may be written now; if none, the peer is woken when some may. */
size_t pool_allowance(struct peer *peer, int64_t now);
void pool_spend(struct connection *connection, size_t bytes);

#endif

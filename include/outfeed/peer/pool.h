/* A peer's connections: when to open another, and which one gets the next entry. */
#ifndef OUTFEED_PEER_POOL_H
#define OUTFEED_PEER_POOL_H

#include "outfeed/connection/connection.h"
#include "outfeed/peer/backoff.h"
#include "outfeed/peer/outcome.h"
#include "outfeed/peer/statistics.h"

struct pool;

/* All are borrowed. `run(owner)` is called from the loop when a connection wants pool_run(), or may
 * have room. */
struct pool_setup {
    const struct peer_context *context;
    struct outcomes *outcomes;
    struct backoff *backoff;
    struct statistics *statistics;
    struct counts *totals;
    void (*run)(void *owner);
    void *owner;
};

struct pool *pool_new(struct pool_setup setup);

/* Closes the connections first. */
void pool_free(struct pool *pool);

/* Call it whenever the context has other settings. */
void pool_configure(struct pool *pool);

void pool_set_trace(struct pool *pool, bool on);
bool pool_is_traced(const struct pool *pool);

/* Opens a connection if there is cause and the time has come. */
void pool_tend(struct pool *pool, bool has_work, int64_t now);

/* A connection with room in its window, or NULL. */
struct connection *pool_choose(struct pool *pool);

/* For an entry that keeps its order: the one connection that takes those, or NULL while it has no
 * room. */
struct connection *pool_choose_in_order(struct pool *pool);

/* Has each connection write what it can. Any of them may end. */
void pool_run(struct pool *pool, int64_t now);

/* As connection_keep_beat() and connection_collect(). */
void pool_keep_beat(struct pool *pool, bool on);
void pool_collect(struct pool *pool);

/* Has each connection finish what it has, and QUIT. */
void pool_retire(struct pool *pool);

/* Closes each connection at once, and requeues what it had. */
void pool_close(struct pool *pool);

/* The same, and then starts over as if it had never dialled. */
void pool_restart(struct pool *pool);

size_t pool_count(const struct pool *pool);
bool pool_is_dialling(const struct pool *pool);
size_t pool_in_flight(const struct pool *pool);

/* Whether no connection holds an entry. */
bool pool_is_empty_handed(struct pool *pool);

/* Visits each entry that a connection holds. */
void pool_visit(struct pool *pool, entry_visitor *visit, void *owner);

struct connection_snapshot pool_snapshot(const struct pool *pool, size_t index);

/* Ends a period of statistics for each connection. */
void pool_checkpoint(struct pool *pool, int64_t now);

#endif

/* What the sending and the receiving half of a connection share. Only they use this. */
#ifndef OUTFEED_CONNECTION_EXCHANGE_H
#define OUTFEED_CONNECTION_EXCHANGE_H

#include "outfeed/base/log.h"
#include "outfeed/connection/events.h"
#include "outfeed/connection/remote.h"
#include "outfeed/nntp/handshake.h"
#include "outfeed/nntp/pace.h"
#include "outfeed/nntp/pipeline.h"

/* It is set up once. After that each member changes only through its own functions. */
struct exchange {
    struct remote *remote;
    const struct remote_setup *setup;
    const struct connection_events *events;
    void *owner;
    int number;
    struct terms terms;

    struct pipeline pipeline;
    struct pace pace;
    struct counts counts;
};

/* The owner counts the peer's outcomes itself. */
static inline void exchange_count(struct exchange *exchange, enum count kind, int64_t amount)
{
    exchange->counts.of[kind] += amount;
    if ((int)kind >= OUTCOMES)
        exchange->setup->totals->of[kind] += amount;
}

static inline bool exchange_is_traced(const struct exchange *exchange)
{
    return exchange->setup->trace || log_debug_level() >= 2;
}

#endif

/* What the sending and the receiving half of a connection share. Only they use this. */
#ifndef OUTFEED_CONNECTION_EXCHANGE_H
#define OUTFEED_CONNECTION_EXCHANGE_H

#include "outfeed/base/log.h"
#include "outfeed/connection/events.h"
#include "outfeed/connection/remote.h"
#include "outfeed/nntp/handshake.h"
#include "outfeed/nntp/pace.h"
#include "outfeed/nntp/pipeline.h"

/* connection.c sets it up, and the two halves change it. */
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

    /* In strict order, an entry has come back, and none that was offered after it may be sent. This
     * lasts until the pipeline is empty. */
    bool is_unwinding;
};

/* Hands an entry back to the owner, and counts that. */
void exchange_set_back(struct exchange *exchange, struct entry *entry, enum setback setback,
                       const char *words, int64_t now);

/* Call it when an entry is to come back. In strict order it takes back the offers that are not yet
 * sent, and `with_articles` the articles too. */
void exchange_unwind(struct exchange *exchange, bool with_articles, int64_t now);

static inline const struct way_traits *exchange_way(const struct exchange *exchange)
{
    return &way_traits[exchange->terms.way];
}

/* The owner counts the peer's outcomes itself. */
static inline void exchange_count(struct exchange *exchange, enum count kind, int64_t amount)
{
    exchange->counts.of[kind] += amount;
    if (!count_is_outcome(kind))
        exchange->setup->totals->of[kind] += amount;
}

static inline bool exchange_is_traced(const struct exchange *exchange)
{
    return exchange->setup->trace || log_debug_level() >= 2;
}

#endif

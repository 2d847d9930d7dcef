/* What all connections to one peer share. */
#ifndef OUTFEED_CONNECTION_REMOTE_H
#define OUTFEED_CONNECTION_REMOTE_H

#include "outfeed/config/settings.h"
#include "outfeed/connection/counts.h"
#include "outfeed/connection/evidence.h"
#include "outfeed/spool/loader.h"

/* The owner of the connections keeps these up to date. */
struct remote_setup {
    const char *name;
    const struct peer_settings *settings;
    size_t article_memory; /* 0 where it is not set */
    bool trace;
    struct loader_client *loader;
    struct counts *totals; /* to which connections add all that is no outcome */
};

/* Starts zeroed but for its setup. */
struct remote {
    const struct remote_setup *setup;
    struct evidence offers, articles;
    bool reads_first; /* with IHAVE, an article is read before it is offered */

    double allowance; /* bytes that max-rate lets through now */
    int64_t allowance_time;
};

/* IHAVE has no way to take an offer back. From now on, articles are read before they are offered.
 */
void remote_read_first(struct remote *remote);

/* How many bytes may be written now; if none, `*retry` says when some may. */
size_t remote_allowance(struct remote *remote, int64_t now, int64_t *retry);
void remote_spend(struct remote *remote, size_t bytes);

#endif

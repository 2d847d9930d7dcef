/* Queues the articles that history lists as stored for one peer, whether or not a daemon runs. */
#ifndef OUTFEED_OFFLINE_REFEED_H
#define OUTFEED_OFFLINE_REFEED_H

#include "outfeed/offline/entitlement.h"

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

struct refeed_order {
    const char *directory, *peer;
    int64_t since, until; /* of their arrival: from the first, and before the second */
    const struct entitlement *entitlement;
    int64_t room; /* bytes of backlog that it may add */
    bool is_dry_run, keeps_order;
};

/* The reply is as that of a daemon's command. */
json_t *refeed_run(const struct refeed_order *order);

#endif

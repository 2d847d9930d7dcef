/* The status of a daemon that is down, from its files. */
#ifndef OUTFEED_OFFLINE_CENSUS_H
#define OUTFEED_OFFLINE_CENSUS_H

#include "outfeed/offline/offline.h"

/* For one peer, or with NULL for all that are configured or have files. The result is as that of
 * the daemon's command. */
json_t *census_status(struct offline where, const char *peer);

#endif

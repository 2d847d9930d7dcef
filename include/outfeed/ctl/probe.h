/* Connects to a peer as the daemon would, and tells of each step. */
#ifndef OUTFEED_CTL_PROBE_H
#define OUTFEED_CTL_PROBE_H

#include "outfeed/config/settings.h"

#include <jansson.h>

/* Runs the loop until it is over. The reply has "steps". A `timeout` of 0 is none. */
json_t *probe_run(const struct peer_settings *settings, int64_t timeout);

#endif

/* `drop` for a daemon that is down. It runs the daemon's own code, on that peer's files alone. */
#ifndef OUTFEED_CTL_OFFLINE_DROP_H
#define OUTFEED_CTL_OFFLINE_DROP_H

#include "outfeed/ctl/instances.h"
#include "outfeed/peer/drop.h"

/* `request` is the order as the daemon would get it. The instance's settings are changed. Returns a
 * result as the daemon does, by `deadline` at the latest. */
json_t *offline_drop(struct instance *instance, struct offline where, struct drop_order order,
                     const json_t *request, int64_t deadline);

#endif

/* `pause` and `go` for a daemon that is down. They touch only the peer's pause and its held refeed.
 */
#ifndef OUTFEED_OFFLINE_STEER_H
#define OUTFEED_OFFLINE_STEER_H

#include "outfeed/offline/offline.h"

/* `peers` has the statuses of the peers that are meant: one, or with `is_for_all` any number. With
 * a NULL reason it is `go`. The result is as that of the daemon's command. */
json_t *steer_offline(struct offline where, const json_t *peers, bool is_for_all,
                      const char *reason);

#endif

/* Queues the articles that the operator names, whether or not a daemon runs. */
#ifndef OUTFEED_OFFLINE_RESEND_H
#define OUTFEED_OFFLINE_RESEND_H

#include "outfeed/offline/entitlement.h"

#include <jansson.h>

/* `ids` are parted by blanks. The entitlement only gives warnings. The result is as that of a
 * daemon's command. */
json_t *resend_run(const char *directory, const char *peer, struct span ids,
                   const struct entitlement *entitlement);

#endif

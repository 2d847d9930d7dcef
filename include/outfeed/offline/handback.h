/* Gives all that is pending back to innfeed. */
#ifndef OUTFEED_OFFLINE_HANDBACK_H
#define OUTFEED_OFFLINE_HANDBACK_H

#include "outfeed/offline/offline.h"

/* Gathers every instance's articles in `where`'s directory, as a batch for each peer, and removes
 * the files that they came from. `others` has the directories of further instances. No daemon may
 * run. The reply is as that of a daemon's command. */
json_t *handback_run(struct offline where, const struct ring *others);

#endif

/* Gives all that is pending back to innfeed. */
#ifndef OUTFEED_OFFLINE_HANDBACK_H
#define OUTFEED_OFFLINE_HANDBACK_H

#include "outfeed/offline/offline.h"

/* Writes each peer's articles as a batch for the innfeed that feeds it, and removes the files that
 * they came from. No daemon may run. Where newsfeeds has no such innfeed, the batch goes into the
 * instance's own directory; for a refuge or a directory of outfeed@.service, into the first
 * instance's. Without `asks_newsfeeds`, all go there. The result is as that of a daemon's command.
 */
json_t *handback_run(const struct offline *instances, size_t count, bool asks_newsfeeds);

#endif

/* When the status file is written. Each writing costs a quiet server more than a minute's articles
 * do, so it is left out while there is little news. */
#ifndef OUTFEED_DAEMON_STATUS_TIMING_H
#define OUTFEED_DAEMON_STATUS_TIMING_H

#include "outfeed/base/clock.h"
#include "outfeed/config/values.h"

#define STATUS_PERIOD MINUTE

/* Starts zeroed, and zeroing it again makes the file due. */
struct status_timing {
    int64_t next_look, quiet_until;
    int64_t lines; /* at the last look */
};

/* What the daemon is doing. */
struct status_news {
    int64_t lines; /* read so far */
    bool has_trouble;
};

/* Whether it is time to gather the news, and then whether the file is to be written. */
bool status_timing_may_be_due(const struct status_timing *timing, int64_t now);
bool status_timing_is_due(struct status_timing *timing, const struct settings *settings,
                          struct status_news news, int64_t now);

/* Call it when a writing has failed. */
void status_timing_retry(struct status_timing *timing, const struct settings *settings,
                         int64_t now);

#endif

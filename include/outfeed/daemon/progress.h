/* How a worker is getting on: for the meter of a run with no input, and for an idle exit. */
#ifndef OUTFEED_DAEMON_PROGRESS_H
#define OUTFEED_DAEMON_PROGRESS_H

#include "outfeed/master/master.h"
#include "outfeed/report/meter.h"

/* Starts zeroed but for `last_active`. */
struct progress {
    struct meter meter;
    int64_t activity, last_active;
};

/* Returns whether the meter is on a terminal, and so wants frequent calls. */
bool progress_show(struct progress *progress, const struct master *master);

/* For how long no line has come, and no peer that is up has had work. */
int64_t progress_idle_time(struct progress *progress, const struct master *master, int64_t now);

#endif

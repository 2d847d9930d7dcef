/* The worker process: puts the feed, its input and its control together, and runs the loop. */
#ifndef OUTFEED_DAEMON_WORKER_H
#define OUTFEED_DAEMON_WORKER_H

#include "outfeed/daemon/parent.h"

enum worker_exit worker_run(const struct options *options, const struct worker_context *context);

#endif

/* The worker process: puts the feed, its input and its control together, and runs the loop. */
#ifndef OUTFEED_CMD_WORKER_H
#define OUTFEED_CMD_WORKER_H

#include "outfeed/cmd/parent.h"

enum worker_exit worker_run(const struct options *options, const struct worker_context *context);

#endif

/* `outfeed --send`: one batch to one host. It sends from a copy in a directory of its own, and
 * changes the batch only at the end, so a kill merely repeats offers. */
#ifndef OUTFEED_CMD_SEND_H
#define OUTFEED_CMD_SEND_H

#include "outfeed/instance/options.h"

/* Returns the exit status. */
int send_run(const struct options *options);

#endif

/* `outfeed -C` and `--show`. */
#ifndef OUTFEED_CMD_CHECK_H
#define OUTFEED_CMD_CHECK_H

#include "outfeed/instance/setup.h"

/* Prints what it finds, and returns the exit status. */
int check_run(const struct options *given);

#endif

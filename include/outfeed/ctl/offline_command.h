/* Carries out one of the daemon's commands on the files of a daemon that is down. */
#ifndef OUTFEED_CTL_OFFLINE_COMMAND_H
#define OUTFEED_CTL_OFFLINE_COMMAND_H

#include "outfeed/instance/setup.h"

#include <jansson.h>

/* Returns the daemon's reply. The setup's settings are changed. */
json_t *offline_command_run(const struct options *options, struct setup *setup,
                            const json_t *request);

#endif

/* The commands that the daemon carries out. */
#ifndef OUTFEED_CONTROL_COMMANDS_H
#define OUTFEED_CONTROL_COMMANDS_H

#include "outfeed/control/host.h"
#include "outfeed/control/server.h"

/* In place of a peer's name. */
#define COMMANDS_ALL_PEERS "/"

/* Each returns a new reference. This one gives NULL while the command is under way, and is then to
 * be called again. */
json_t *commands_run(const struct control_host *host, const json_t *request,
                     struct request_state *state);

/* For one peer, or with NULL for all. */
json_t *commands_status(const struct control_host *host, struct peer *only, bool detailed);

#endif

/* Commands that work on the backlog directory, whether or not a daemon runs. Each returns a reply
 * as the daemon's commands do. */
#ifndef OUTFEED_CONTROL_OFFLINE_H
#define OUTFEED_CONTROL_OFFLINE_H

#include "outfeed/config/settings.h"

#include <jansson.h>
#include <stdio.h>

/* Which daemon's files. */
struct offline {
    const char *directory;
    const struct settings *settings;
    const char *instance; /* NULL for the usual one */
};

/* For one peer, or with NULL for all that are configured or have files. */
json_t *offline_status(struct offline where, const char *peer);

/* Writes `TOKEN <id>` for each pending entry, or with a NULL file lists them in the reply. */
json_t *offline_export(struct offline where, const char *peer, FILE *out);

/* Looks the ids up in history, and adds the articles to the peer's backlog. */
json_t *offline_resend(const char *directory, const char *peer, struct span ids);

#endif

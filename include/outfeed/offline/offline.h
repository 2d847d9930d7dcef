/* The status of a daemon that is down, from its files. */
#ifndef OUTFEED_OFFLINE_OFFLINE_H
#define OUTFEED_OFFLINE_OFFLINE_H

#include "outfeed/queue/entry.h"
#include "outfeed/recover/finder.h"

#include <jansson.h>

/* Which daemon's files. */
struct offline {
    const char *directory;
    const struct settings *settings;
    const char *instance; /* "" for the usual one */
    const struct role *role;
    const struct table
        *links; /* the names of peers that nntplinks have to themselves; may be NULL */
};

/* It finds what the daemon would, and the unread rest of the file that it follows. */
struct finder *offline_finder(struct offline where);

/* Calls `visit` for each of its pending entries, as survey_all() does. Returns 0 or -errno. */
int offline_visit(struct offline where,
                  void (*visit)(void *owner, struct span peer, struct entry *entry), void *owner);

/* For one peer, or with NULL for all that are configured or have files. The reply is as that of the
 * daemon's command. */
json_t *offline_status(struct offline where, const char *peer);

#endif

/* One instance's files, as a command outside the daemon sees them. */
#ifndef OUTFEED_OFFLINE_OFFLINE_H
#define OUTFEED_OFFLINE_OFFLINE_H

#include "outfeed/offline/walk.h"

#include <jansson.h>

/* Which daemon's files. */
struct offline {
    const char *directory;
    const struct settings *settings;
    const char *instance; /* "" for the usual one */
    const char *spool;    /* where relative paths start; may be NULL */
    const struct role *role;
    const struct table
        *links; /* the names of peers that nntplinks have to themselves; may be NULL */
};

/* It finds what the daemon would, and the unread rest of the file that it follows. */
struct finder *offline_finder(struct offline where);

/* Walks over the instance's pending entries. It sets the walk's store and finder itself, and leaves
 * out the peers of other instances. Returns as walk_run() does. */
int offline_walk(struct offline where, struct walk walk);

/* As the result of a command: why a walk has failed, and why the files cannot be changed. */
json_t *offline_explain_walk(struct offline where, int error);
json_t *offline_explain_change(struct offline where, int error);

/* Whether an nntplink has that peer to itself, and this instance is none. */
bool offline_is_anothers(struct offline where, struct span peer);

#endif

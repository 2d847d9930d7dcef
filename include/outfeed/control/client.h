/* Finds a daemon and asks it. */
#ifndef OUTFEED_CONTROL_CLIENT_H
#define OUTFEED_CONTROL_CLIENT_H

#include "outfeed/base/text.h"

#include <jansson.h>

/* Sends the words. Returns 0 with a new reference in `*reply`, or -errno: -ESRCH if nobody listens
 * there. A `timeout` of 0 is none. */
int client_ask(const char *socket_path, const char *const *words, size_t count, int64_t timeout,
               json_t **reply);

/* Each that is not NULL must match what the daemon says of itself. */
struct client_wish {
    const char *instance;
    const char *config;
    const char *backlog_directory;
};

/* Adds the path of each socket in the directory that answers to the wish, or may if it were not
 * stuck, to `paths`, a line each. Returns how many there are. */
size_t client_find(const char *directory, struct client_wish wish, int64_t timeout,
                   struct text *paths);

#endif

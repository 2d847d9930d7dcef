/* Asks a daemon. */
#ifndef OUTFEED_CTL_CLIENT_H
#define OUTFEED_CTL_CLIENT_H

#include "outfeed/base/text.h"

#include <jansson.h>

/* Sends the words. Returns 0 with a new reference in `*reply`, or -errno: -ESRCH if nobody listens
 * there. A `timeout` of 0 is none. */
int client_ask(const char *socket_path, const char *const *words, size_t count, int64_t timeout,
               json_t **reply);

/* The words as a request: a new reference. */
json_t *client_request(const char *const *words, size_t count);

#endif

/* Name look-ups, on helper threads. Nothing is cached, so each connection follows the DNS. */
#ifndef OUTFEED_NET_RESOLVE_H
#define OUTFEED_NET_RESOLVE_H

#include <netdb.h>

struct lookup;

/* Calls `done` from the loop, unless it is cancelled first: with the addresses, which are valid
 * during the call, or with NULL and the cause. */
struct lookup *lookup_start(const char *host, int port,
                            void (*done)(void *owner, const struct addrinfo *addresses,
                                         const char *cause),
                            void *owner);

void lookup_cancel(struct lookup *lookup);

#endif

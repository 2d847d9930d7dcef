/* From a peer's name to a connected socket. Addresses are tried a quarter of a second apart, IPv6
 * and IPv4 in turn, and the first to answer wins (RFC 8305). */
#ifndef OUTFEED_NET_CONNECTOR_H
#define OUTFEED_NET_CONNECTOR_H

#include "outfeed/config/settings.h"

struct connector;

struct connector_result {
    int fd;           /* the owner's; -1 on failure */
    const char *text; /* the address, or the cause of the failure */
    unsigned address_index, address_count;
    bool is_own_fault; /* of this host or its settings, and not the peer's */
};

/* With a proxy, it connects to that and to nothing else. Calls `done` once, from the loop. The
 * owner then frees the connector, which also cancels it. */
struct connector *connector_start(const struct peer_settings *settings, unsigned first_address,
                                  void (*done)(void *owner, const struct connector_result *result),
                                  void *owner);
void connector_free(struct connector *connector);

#endif

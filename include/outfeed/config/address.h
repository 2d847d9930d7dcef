/* A host and a port, as people type them. */
#ifndef OUTFEED_CONFIG_ADDRESS_H
#define OUTFEED_CONFIG_ADDRESS_H

#include "outfeed/base/text.h"

/* Reads HOST, HOST:PORT, [ADDRESS]:PORT or a bare IPv6 address. `*port` is left alone if there is
 * none. */
bool address_split(struct span text, struct span *host, int64_t *port);

#endif

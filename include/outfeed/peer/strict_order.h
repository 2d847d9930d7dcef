/* Saves the live entries of a peer in strict order.
 *
 * A later process reads the backlog before the journal. So before a live entry goes to the backlog,
 * those that were taken from the journal ahead of it must be there. */
#ifndef OUTFEED_PEER_STRICT_ORDER_H
#define OUTFEED_PEER_STRICT_ORDER_H

#include "outfeed/peer/holders.h"

/* Saves those, and then the first `live_count` of the live queue. */
void strict_order_save(struct holders holders, size_t live_count);

#endif

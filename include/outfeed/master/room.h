/* Holds all queues together to queue-memory. */
#ifndef OUTFEED_MASTER_ROOM_H
#define OUTFEED_MASTER_ROOM_H

#include "outfeed/master/roster.h"

/* The bytes that count against it. */
size_t room_used(const struct roster *roster);

/* Near the limit, saves the longest queues until entries take up well less. Returns false if they
 * are past it and cannot be saved. */
bool room_make(struct roster *roster, size_t limit);

#endif

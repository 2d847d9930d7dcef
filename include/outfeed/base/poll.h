/* Regular looks for changes. All of them share one wake-up of the loop. */
#ifndef OUTFEED_BASE_POLL_H
#define OUTFEED_BASE_POLL_H

#include "outfeed/base/clock.h"

#define POLL_PERIOD (2500 * MILLISECOND)

/* Calls `look(owner)` from the loop, at least once in each POLL_PERIOD. That must free no poller.
 */
struct poller;

struct poller *poller_new(void (*look)(void *owner), void *owner);
void poller_free(struct poller *poller);

/* The loop is awake anyway. If the next poll is near, it is made now, which saves its wake-up. */
void poll_if_near(void);

#endif

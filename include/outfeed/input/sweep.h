/* Finds articles that are stranded in files, at start and every few seconds: dead processes'
 * journals, split lines, and the batches of innfeed, nntplink, rebatch and innd. */
#ifndef OUTFEED_INPUT_SWEEP_H
#define OUTFEED_INPUT_SWEEP_H

#include "outfeed/feed/master.h"
#include "outfeed/input/sites.h"

struct sweep;

/* Recovers the journals before it returns, so that their lines go ahead of new input. The role is
 * borrowed. */
struct sweep *sweep_start(struct master *master, const struct role *role);

void sweep_set_role(struct sweep *sweep, const struct role *role);

/* Looks again at once. */
void sweep_now(struct sweep *sweep);

/* Whether it has found something that is not yet with the master. */
bool sweep_is_busy(const struct sweep *sweep);

/* Looks no more. It must be freed after the master. */
void sweep_stop(struct sweep *sweep);
void sweep_free(struct sweep *sweep);

#endif

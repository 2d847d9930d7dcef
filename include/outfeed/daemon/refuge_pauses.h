/* A pause is a file in the backlog directory. So that it also holds while that cannot be read, a
 * channel's worker keeps copies of those files in its refuge. */
#ifndef OUTFEED_DAEMON_REFUGE_PAUSES_H
#define OUTFEED_DAEMON_REFUGE_PAUSES_H

#include "outfeed/master/roster.h"

/* Starts zeroed. Other files use none of these fields. */
struct refuge_pauses {
    uint64_t copied; /* a hash of the names of the peers that were paused at the last copy */
    bool has_copied;
};

/* For a worker in its own directory: brings the copies up to date, if a pause has begun or ended.
 */
void refuge_pauses_update(struct refuge_pauses *pauses, const struct roster *roster,
                          const char *directory);

/* On the way into a refuge, or out of it: copies the pauses that can be read, and ends none. */
void refuge_pauses_carry(const char *from, const char *to);

#endif

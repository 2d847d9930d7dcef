/* Finds the article under which a peer's connections break. An entry that has been on offer at two
 * breaks goes alone. If the connection breaks again, it is deferred, so that others can pass. */
#ifndef OUTFEED_CONNECTION_BREAKS_H
#define OUTFEED_CONNECTION_BREAKS_H

#include "outfeed/connection/events.h"

/* Of all connections to a peer. Starts zeroed. Other files use none of these fields. */
struct breaks {
    uint64_t
        culprit; /* a hash of the last entry to break one alone since the peer answered; or 0 */
};

bool breaks_must_go_alone(const struct entry *entry);

/* For an entry that nobody shares, and that was on offer at a break. Returns how it comes back.
 * Sets `*is_explained` if the break tells nothing against the peer. */
enum setback breaks_note(struct breaks *breaks, struct entry *entry, bool was_alone,
                         bool *is_explained);

static inline void breaks_note_answer(struct breaks *breaks)
{
    breaks->culprit = 0;
}

#endif

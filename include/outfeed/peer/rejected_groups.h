/* The groups of the articles that a peer rejects, and whether it accepts others in those groups. */
#ifndef OUTFEED_PEER_REJECTED_GROUPS_H
#define OUTFEED_PEER_REJECTED_GROUPS_H

#include "outfeed/base/ring.h"
#include "outfeed/base/text.h"
#include "outfeed/connection/counts.h"

/* Starts zeroed. */
struct rejected_groups {
    struct ring groups; /* the few that are rejected most */
    int noted[2];       /* accepted and rejected articles, since the last report */
};

/* `article` is in wire format. */
void rejected_groups_note(struct rejected_groups *groups, struct span article, bool is_rejected);

/* Whether to note an article. On a busy feed, some are enough. */
static inline bool rejected_groups_want(const struct rejected_groups *groups, enum count outcome)
{
    return outcome == COUNT_REJECTED
               ? groups->noted[true] < 256
               : outcome == COUNT_ACCEPTED && groups->groups.count > 0 && groups->noted[false] < 16;
}

/* Adds the day's lines for what has been noted since the last call. */
void rejected_groups_report(struct rejected_groups *groups, const char *peer, int64_t slot,
                            struct text *lines);

void rejected_groups_free(struct rejected_groups *groups);

#endif

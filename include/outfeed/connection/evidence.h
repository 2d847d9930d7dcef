/* Tells an article that a peer cannot take from a peer that can take none. An entry is given up
 * only if it fails again after others have got through. */
#ifndef OUTFEED_CONNECTION_EVIDENCE_H
#define OUTFEED_CONNECTION_EVIDENCE_H

#include "outfeed/queue/entry.h"

/* Of one kind of command, on all connections to a peer. Starts zeroed. */
struct evidence {
    int64_t last_success;
    int64_t first_failure; /* since then */
    int64_t last_outage;   /* when several last failed in a row */
    unsigned failures_in_a_row;
};

void evidence_note_success(struct evidence *evidence, int64_t now);

/* Adds a strike to an entry that nobody shares, if this failure tells against it. Returns whether
 * it is to be given up. It last failed at `failed_before`. */
bool evidence_note_failure(struct evidence *evidence, struct entry *entry, int64_t failed_before,
                           int64_t now);

/* Whether an entry that was to be given up at `failed` has since turned out to be one of many. */
bool evidence_acquits(const struct evidence *evidence, const struct entry *entry, int64_t failed);

#endif

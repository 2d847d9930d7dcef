/* A peer's counts. Every outcome is entered here, and nowhere else. */
#ifndef OUTFEED_PEER_LEDGER_H
#define OUTFEED_PEER_LEDGER_H

#include "outfeed/connection/counts.h"
#include "outfeed/peer/context.h"
#include "outfeed/peer/rejected_groups.h"
#include "outfeed/record/recorder.h"

enum {
    DELAY_BUCKETS = 12
};

/* The time from input to verdict. A bucket counts what is within its bound and past the one before.
 */
struct delays {
    int64_t buckets[DELAY_BUCKETS];
    double sum; /* seconds */
};

/* The last is NEVER. */
extern const int64_t delay_bounds[DELAY_BUCKETS];

/* Starts zeroed but for its context. */
struct ledger {
    const struct peer_context *context;
    struct counts counts;
    struct delays delays;

    struct label labels[OUTCOMES];
    int64_t last_accepted;
    struct rejected_groups groups; /* to which the pool adds */

    int64_t delay_score;      /* the sum of day_delay_score() */
    int64_t down_time;        /* up to `down_since` */
    int64_t down_since;       /* or 0 */
    struct day_slot reported; /* all that, as the day last got it */
};

/* `words` are the peer's, or our cause. */
void ledger_settle(struct ledger *ledger, const struct entry *entry, enum count outcome,
                   const char *words, int64_t now);

/* The peer has put an article off, with these words. */
void ledger_note_deferral(struct ledger *ledger, const char *words, int64_t now);

/* Adds to the day what has been counted since the last call. */
void ledger_report(struct ledger *ledger, int64_t pending, bool is_down, int64_t now);

void ledger_free(struct ledger *ledger);

/* For all that is no outcome. */
static inline void ledger_count(struct ledger *ledger, enum count kind, int64_t amount)
{
    ledger->counts.of[kind] += amount;
}

#endif

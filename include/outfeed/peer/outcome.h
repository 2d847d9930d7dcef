/* What becomes of an entry that a connection hands back. */
#ifndef OUTFEED_PEER_OUTCOME_H
#define OUTFEED_PEER_OUTCOME_H

#include "outfeed/peer/queues.h"
#include "outfeed/peer/refeed_guard.h"
#include "outfeed/peer/throttle.h"

/* Starts zeroed but for `queues`, `throttle` and `guard`. Other files only read them. */
struct outcomes {
    struct queues *queues;
    struct throttle *throttle;
    struct refeed_guard *guard;

    struct rejections rejections;
    int64_t last_deferral, last_unreadable;
    char *unreadable_cause; /* the latest */
    unsigned missing_weight;
    int64_t last_break;
    char *breaking_id; /* of the article that caused it */
};

void outcomes_free(struct outcomes *outcomes);

/* As the events of the same names. */
void outcome_settled(struct outcomes *outcomes, struct entry *entry, enum count outcome,
                     const char *words, int64_t now);
void outcome_set_back(struct outcomes *outcomes, struct entry *entry, enum setback setback,
                      const char *words, int64_t now);
void outcome_unreadable(struct outcomes *outcomes, struct entry *entry, enum spool_result result,
                        const char *cause, int64_t now);

#define BREAK_WORDS "the connection breaks whenever %s is offered; that article waits"

/* The longest that an article that cannot be read waits for its next try. */
#define LONGEST_POSTPONEMENT (10 * SECOND)

#endif

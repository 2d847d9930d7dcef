/* Slows the offers to a peer that puts everything off, without letting a run of articles that it
 * puts off hold up those behind them.
 *
 * While it is on, three kinds of offer are made: a probe now and then; the newest live article; and
 * after a moment, ever more of those that have not been tried yet, up to a bound. */
#ifndef OUTFEED_PEER_THROTTLE_H
#define OUTFEED_PEER_THROTTLE_H

#include "outfeed/connection/events.h"

/* Starts zeroed. */
struct throttle {
    unsigned weight; /* of the setbacks since the peer last gave a verdict */
    bool by_faults;  /* then a refusal is no sign that the peer is well */
    int64_t since;   /* the first of them */
    int64_t on_since;
    int64_t probe_interval, next_probe;
    int64_t newest_tried, next_newest;

    unsigned unreadable_in_a_row;
    int64_t resting_until;
};

void throttle_note_verdict(struct throttle *throttle, enum count outcome);
void throttle_note_setback(struct throttle *throttle, enum setback setback, int64_t now);

/* While articles cannot be read, offers are made in spurts, with `resting_until` between them. */
void throttle_note_unreadable(struct throttle *throttle, int64_t now);

bool throttle_is_on(const struct throttle *throttle);

/* Each says whether such an offer may be made, and if so counts it. If not, it may bring `*retry`
 * forward. */
bool throttle_take_probe(struct throttle *throttle, int64_t now, int64_t *retry);
bool throttle_take_newest(struct throttle *throttle, const struct entry *newest, int64_t now,
                          int64_t *retry);
bool throttle_allows_untried(const struct throttle *throttle, size_t in_flight, int64_t now,
                             int64_t *retry);

/* Makes the next probe due. */
void throttle_hasten(struct throttle *throttle);

#endif

#include "outfeed/peer/throttle.h"

#define FIRST_PROBE_INTERVAL (100 * MILLISECOND)
#define LONGEST_PROBE_INTERVAL (5 * SECOND)
#define NEWEST_INTERVAL (100 * MILLISECOND)

/* Untried entries go again after this long, and twice as many of them after each step. */
#define RAMP_DELAY (2 * SECOND)
#define RAMP_STEP (100 * MILLISECOND)

#define REST_TIME (200 * MILLISECOND)

enum {
    THRESHOLD = 64,
    RAMP_STEPS = 10,
    FAULT_WEIGHT = 16, /* a whole article went to waste, not just an offer */
    UNREADABLE_BEFORE_RESTING = 256,
};

void throttle_note_verdict(struct throttle *throttle, enum count outcome)
{
    throttle->unreadable_in_a_row = 0;
    if (throttle->weight > 0 && (outcome != COUNT_REFUSED || !throttle->by_faults)) {
        throttle->weight = 0;
        throttle->by_faults = false;
    }
}

void throttle_note_setback(struct throttle *throttle, enum setback setback, int64_t now)
{
    if (setback != SETBACK_DEFERRED && setback != SETBACK_NOT_STORED)
        return;
    if (throttle->weight == 0)
        throttle->since = now;
    if (!throttle_is_on(throttle)) {
        throttle->probe_interval = FIRST_PROBE_INTERVAL;
        throttle->next_probe = now + FIRST_PROBE_INTERVAL;
        throttle->on_since = now;
        throttle->newest_tried = -1;
        throttle->next_newest = 0;
    }
    if (throttle->weight < THRESHOLD << RAMP_STEPS)
        throttle->weight += setback == SETBACK_NOT_STORED ? FAULT_WEIGHT : 1;
    throttle->by_faults |= setback == SETBACK_NOT_STORED;
}

void throttle_note_unreadable(struct throttle *throttle, int64_t now)
{
    if (++throttle->unreadable_in_a_row % UNREADABLE_BEFORE_RESTING == 0)
        throttle->resting_until = now + REST_TIME;
}

bool throttle_is_on(const struct throttle *throttle)
{
    return throttle->weight >= THRESHOLD;
}

static bool has_come(int64_t moment, int64_t now, int64_t *retry)
{
    if (now < moment)
        *retry = earlier(*retry, moment);
    return now >= moment;
}

bool throttle_take_probe(struct throttle *throttle, int64_t now, int64_t *retry)
{
    if (!has_come(throttle->next_probe, now, retry))
        return false;
    throttle->next_probe = now + throttle->probe_interval;
    if (throttle->probe_interval < LONGEST_PROBE_INTERVAL / 2)
        throttle->probe_interval *= 2;
    return true;
}

bool throttle_take_newest(struct throttle *throttle, const struct entry *newest, int64_t now,
                          int64_t *retry)
{
    if (newest->arrived <= throttle->newest_tried || !has_come(throttle->next_newest, now, retry))
        return false;
    throttle->newest_tried = newest->arrived;
    throttle->next_newest = now + NEWEST_INTERVAL;
    return true;
}

bool throttle_allows_untried(const struct throttle *throttle, size_t in_flight, int64_t now,
                             int64_t *retry)
{
    size_t weight = throttle->weight + in_flight;
    for (int step = 1; step <= RAMP_STEPS; step++) {
        if (weight < (size_t)THRESHOLD << step)
            return has_come(throttle->on_since + RAMP_DELAY + step * RAMP_STEP, now, retry);
    }
    return false;
}

void throttle_hasten(struct throttle *throttle)
{
    throttle->next_probe = 0;
}

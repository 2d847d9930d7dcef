#include "outfeed/peer/refeed_guard.h"

enum {
    LEAST_IN_FLIGHT = 16,
    CREDIT_LIMIT = 4096,

    /* innd gives its reason only to IHAVE, which is tried once the first offers have been answered.
     * The rest is not held before that. */
    LEAST_VERDICTS = 2 * LEAST_IN_FLIGHT,
};

bool refeed_guard_is_held(const struct refeed_guard *guard)
{
    return guard->is_held || backlog_has_held(guard->backlog);
}

bool refeed_guard_has_room(const struct refeed_guard *guard)
{
    return guard->in_flight < LEAST_IN_FLIGHT + guard->credit;
}

void refeed_guard_note_offer(struct refeed_guard *guard)
{
    guard->in_flight++;
}

void refeed_guard_note_return(struct refeed_guard *guard)
{
    guard->in_flight--;
}

bool refeed_guard_note_outcome(struct refeed_guard *guard, enum count outcome)
{
    bool was_held = guard->is_held;
    guard->in_flight--;
    if (outcome == COUNT_REJECTED)
        guard->credit -= (guard->credit + 7) / 8;
    else
        guard->credit = smaller(guard->credit + 2, CREDIT_LIMIT);
    rejections_note(&guard->rejections, outcome);
    guard->is_held |=
        guard->rejections.count >= LEAST_VERDICTS && rejections_are_rife(&guard->rejections);
    return guard->is_held && !was_held;
}

void refeed_guard_resume(struct refeed_guard *guard)
{
    *guard = (struct refeed_guard){.backlog = guard->backlog, .in_flight = guard->in_flight};
}

#include "outfeed/peer/refeed.h"

enum {
    LEAST_IN_FLIGHT = 16,
    CREDIT_LIMIT = 4096,
};

bool refeed_is_held(const struct refeed *refeed)
{
    return refeed->is_held || backlog_has_held(refeed->backlog);
}

bool refeed_has_room(const struct refeed *refeed)
{
    return refeed->in_flight < LEAST_IN_FLIGHT + refeed->credit;
}

void refeed_note_offer(struct refeed *refeed)
{
    refeed->in_flight++;
}

void refeed_note_return(struct refeed *refeed)
{
    refeed->in_flight--;
}

bool refeed_note_outcome(struct refeed *refeed, enum count outcome)
{
    bool was_held = refeed->is_held;
    refeed->in_flight--;
    if (outcome == COUNT_REJECTED)
        refeed->credit -= (refeed->credit + 7) / 8;
    else
        refeed->credit = smaller(refeed->credit + 2, CREDIT_LIMIT);
    rejections_note(&refeed->rejections, outcome);
    refeed->is_held |= rejections_are_rife(&refeed->rejections);
    return refeed->is_held && !was_held;
}

void refeed_resume(struct refeed *refeed)
{
    *refeed = (struct refeed){.backlog = refeed->backlog, .in_flight = refeed->in_flight};
}

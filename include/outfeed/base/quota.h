/* Lets something happen a few times at once, and from then on once a period. */
#ifndef OUTFEED_BASE_QUOTA_H
#define OUTFEED_BASE_QUOTA_H

#include "outfeed/base/clock.h"

/* Starts zeroed. */
struct quota {
    int64_t used_until;
};

/* When it may next happen. */
static inline int64_t quota_next(const struct quota *quota, int64_t period, int64_t burst)
{
    return quota->used_until - burst * period;
}

static inline void quota_use(struct quota *quota, int64_t period, int64_t now)
{
    quota->used_until = later(quota->used_until, now) + period;
}

#endif

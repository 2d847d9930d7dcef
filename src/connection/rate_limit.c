#include "outfeed/connection/rate_limit.h"

#include "outfeed/base/clock.h"

/* max-rate may be exceeded by this much time's worth, and is topped up in steps of that much. */
#define BURST_TIME (50 * MILLISECOND)
#define STEP_TIME (10 * MILLISECOND)

size_t rate_limit_allowance(struct rate_limit *limit, int64_t max_rate, int64_t now, int64_t *retry)
{
    if (max_rate == 0)
        return SIZE_MAX;
    double rate = (double)max_rate / SECOND;
    double burst = rate * BURST_TIME + 2, step = rate * STEP_TIME + 1;
    limit->allowance += rate * (double)(now - limit->updated);
    limit->updated = now;
    if (limit->allowance > burst)
        limit->allowance = burst;
    if (limit->allowance >= step)
        return (size_t)limit->allowance;
    *retry = now + (int64_t)((step - limit->allowance) / rate) + MILLISECOND;
    return 0;
}

void rate_limit_spend(struct rate_limit *limit, int64_t max_rate, size_t bytes)
{
    if (max_rate > 0)
        limit->allowance -= (double)bytes;
}

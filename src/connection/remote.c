#include "outfeed/connection/remote.h"

/* max-rate may be exceeded by this much time's worth, and is topped up in steps of that much. */
#define BURST_TIME (50 * MILLISECOND)
#define STEP_TIME (10 * MILLISECOND)

void remote_read_first(struct remote *remote)
{
    remote->reads_first = true;
}

size_t remote_allowance(struct remote *remote, int64_t now, int64_t *retry)
{
    if (remote->setup->settings->max_rate == 0)
        return SIZE_MAX;
    double rate = (double)remote->setup->settings->max_rate / SECOND;
    double burst = rate * BURST_TIME + 2, step = rate * STEP_TIME + 1;
    remote->allowance += rate * (double)(now - remote->allowance_time);
    remote->allowance_time = now;
    if (remote->allowance > burst)
        remote->allowance = burst;
    if (remote->allowance >= step)
        return (size_t)remote->allowance;
    *retry = now + (int64_t)((step - remote->allowance) / rate) + MILLISECOND;
    return 0;
}

void remote_spend(struct remote *remote, size_t bytes)
{
    if (remote->setup->settings->max_rate > 0)
        remote->allowance -= (double)bytes;
}

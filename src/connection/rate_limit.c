#include "outfeed/connection/rate_limit.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/memory.h"

/* The bucket holds this much time's worth of max-rate, and a booking is of that much. */
#define BURST_TIME (50 * MILLISECOND)
#define STEP_TIME (10 * MILLISECOND)

size_t rate_limit_allowance(struct rate_limit *limit, struct rate_booking *booking,
                            int64_t max_rate, int64_t now, int64_t *retry)
{
    if (max_rate != limit->max_rate)
        *limit = (struct rate_limit){.max_rate = max_rate};
    if (max_rate == 0)
        return SIZE_MAX;
    double rate = (double)max_rate / SECOND;
    double burst = rate * BURST_TIME + 2, step = rate * STEP_TIME + 1;
    limit->allowance += rate * (double)(now - limit->updated);
    limit->updated = now;
    if (limit->allowance > burst)
        limit->allowance = burst;

    if (booking->bytes == 0 && limit->allowance < step) {
        booking->bytes = (size_t)step;
        limit->allowance -= (double)booking->bytes;
        booking->due = now - (int64_t)(limit->allowance / rate) + MILLISECOND;
    }
    if (booking->bytes > 0 && now < booking->due) {
        *retry = booking->due;
        return 0;
    }
    return booking->bytes + (limit->allowance > 0 ? (size_t)limit->allowance : 0);
}

void rate_limit_spend(struct rate_limit *limit, struct rate_booking *booking, size_t bytes)
{
    size_t booked = smaller(bytes, booking->bytes);
    booking->bytes -= booked;
    limit->allowance -= (double)(bytes - booked);
}

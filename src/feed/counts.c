#include "outfeed/feed/counts.h"

#include "outfeed/base/clock.h"

const char *const count_names[COUNT_KINDS] = {
    [COUNT_ACCEPTED] = "accepted",
    [COUNT_REFUSED] = "refused",
    [COUNT_REJECTED] = "rejected",
    [COUNT_MISSING] = "missing",
    [COUNT_DROPPED] = "dropped",
    [COUNT_RECEIVED] = "received",
    [COUNT_OFFERED] = "offered",
    [COUNT_DEFERRED] = "deferred",
    [COUNT_REQUEUED] = "requeued",
    [COUNT_SPOOLED] = "spooled",
    [COUNT_SPOOLED_ON_CLOSE] = "spooled_on_close",
    [COUNT_UNSPOOLED] = "unspooled",
    [COUNT_ACCEPTED_BYTES] = "accepted_bytes",
    [COUNT_REJECTED_BYTES] = "rejected_bytes",
    [COUNT_SENT_BYTES] = "sent_bytes",
    [COUNT_BYTES_BEFORE_COMPRESSION] = "bytes_before_compression",
    [COUNT_BYTES_AFTER_COMPRESSION] = "bytes_after_compression",
};

const int64_t delay_bounds[DELAY_BUCKETS] = {
    MILLISECOND,
    10 * MILLISECOND,
    50 * MILLISECOND,
    250 * MILLISECOND,
    SECOND,
    5 * SECOND,
    30 * SECOND,
    2 * MINUTE,
    10 * MINUTE,
    HOUR,
    DAY,
    NEVER,
};

int64_t counts_settled(const struct counts *counts)
{
    int64_t settled = 0;
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        settled += counts->of[outcome];
    return settled;
}

void delays_add(struct delays *delays, int64_t delay)
{
    int bucket = 0;
    while (delay > delay_bounds[bucket])
        bucket++;
    delays->buckets[bucket]++;
    delays->sum += delay > 0 ? (double)delay * (1.0 / SECOND) : 0;
}

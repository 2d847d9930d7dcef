/* Keeps a peer's connections within max-rate: a token bucket. A connection that finds it empty
 * books the next bytes, so that a busier one cannot keep it from ever writing. */
#ifndef OUTFEED_CONNECTION_RATE_LIMIT_H
#define OUTFEED_CONNECTION_RATE_LIMIT_H

#include <stddef.h>
#include <stdint.h>

/* A peer's. Both structs start zeroed, and other files use none of their fields. */
struct rate_limit {
    int64_t max_rate;
    double allowance; /* bytes that may be written now; below 0, bytes that are booked ahead */
    int64_t updated;
};

/* A connection's. */
struct rate_booking {
    size_t bytes;
    int64_t due;
};

/* How many bytes may be written now; if none, `*retry` says when some may. `max_rate` is in bytes
 * per second, and 0 for no limit. */
size_t rate_limit_allowance(struct rate_limit *limit, struct rate_booking *booking,
                            int64_t max_rate, int64_t now, int64_t *retry);

/* `bytes` is at most the last allowance. */
void rate_limit_spend(struct rate_limit *limit, struct rate_booking *booking, size_t bytes);

#endif

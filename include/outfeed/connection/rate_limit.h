/* Keeps a peer's connections within max-rate: a token bucket. */
#ifndef OUTFEED_CONNECTION_RATE_LIMIT_H
#define OUTFEED_CONNECTION_RATE_LIMIT_H

#include <stddef.h>
#include <stdint.h>

/* Starts zeroed. Other files use none of these fields. */
struct rate_limit {
    double allowance; /* bytes that may be written now */
    int64_t updated;
};

/* How many bytes may be written now; if none, `*retry` says when some may. `max_rate` is in bytes
 * per second, and 0 for no limit. */
size_t rate_limit_allowance(struct rate_limit *limit, int64_t max_rate, int64_t now,
                            int64_t *retry);
void rate_limit_spend(struct rate_limit *limit, int64_t max_rate, size_t bytes);

#endif

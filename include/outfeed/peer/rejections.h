/* Whether nearly all of the last articles that were sent have been rejected. */
#ifndef OUTFEED_PEER_REJECTIONS_H
#define OUTFEED_PEER_REJECTIONS_H

#include "outfeed/connection/counts.h"

#include <stdbool.h>

enum {
    REJECTIONS_SAMPLE = 16 /* articles, before anything can be said */
};

/* Starts zeroed. */
struct rejections {
    uint64_t last; /* a bit for each */
    int count;
};

static inline void rejections_note(struct rejections *rejections, enum count outcome)
{
    if (outcome != COUNT_ACCEPTED && outcome != COUNT_REJECTED)
        return;
    rejections->last = rejections->last << 1 | (outcome == COUNT_REJECTED);
    rejections->count += rejections->count < 64;
}

static inline bool rejections_are_nearly_all(int64_t rejected, int64_t sent)
{
    return sent >= REJECTIONS_SAMPLE && 10 * rejected >= 9 * sent;
}

static inline bool rejections_are_rife(const struct rejections *rejections)
{
    return rejections_are_nearly_all(__builtin_popcountll(rejections->last), rejections->count);
}

#endif

/* What has been counted since the worker started, for a peer or one of its connections. */
#ifndef OUTFEED_CONNECTION_COUNTS_H
#define OUTFEED_CONNECTION_COUNTS_H

#include <stdbool.h>
#include <stdint.h>

enum count {
    /* The outcomes: each entry ends in exactly one. The record stores these numbers, and they index
     * arrays of OUTCOMES items. */
    COUNT_ACCEPTED = 0,
    COUNT_REFUSED = 1,
    COUNT_REJECTED = 2,
    COUNT_MISSING = 3,
    COUNT_DROPPED = 4,

    COUNT_LOST,     /* missing, or dropped other than on purpose */
    COUNT_FOREIGN,  /* dropped, as not ours to post */
    COUNT_RECEIVED, /* from the input */
    COUNT_OFFERED,
    COUNT_DEFERRED,
    COUNT_REQUEUED, /* from a connection that ended */
    COUNT_SPOOLED,
    COUNT_SPOOLED_ON_CLOSE, /* those of them that were saved for want of a connection */
    COUNT_UNSPOOLED,

    COUNT_ACCEPTED_BYTES,
    COUNT_REJECTED_BYTES,
    COUNT_SENT_BYTES,
    COUNT_BYTES_BEFORE_COMPRESSION,
    COUNT_BYTES_AFTER_COMPRESSION,
    COUNT_KINDS,
};

enum {
    OUTCOMES = 5
};

/* Whether it is an outcome that the peer has given. */
static inline bool count_is_verdict(enum count kind)
{
    return kind == COUNT_ACCEPTED || kind == COUNT_REFUSED || kind == COUNT_REJECTED;
}

static inline bool count_is_outcome(enum count kind)
{
    return count_is_verdict(kind) || kind == COUNT_MISSING || kind == COUNT_DROPPED;
}

struct counts {
    int64_t of[COUNT_KINDS];
};

/* As used in JSON and metrics. */
extern const char *const count_names[COUNT_KINDS];

int64_t counts_settled(const struct counts *counts);

#endif

/* What has been counted since the worker started, for a peer or one of its connections. */
#ifndef OUTFEED_CONNECTION_COUNTS_H
#define OUTFEED_CONNECTION_COUNTS_H

#include <stdint.h>

enum count {
    /* The outcomes: each entry ends in exactly one. */
    COUNT_ACCEPTED,
    COUNT_REFUSED,
    COUNT_REJECTED,
    COUNT_MISSING,
    COUNT_DROPPED,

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
    OUTCOMES = COUNT_DROPPED + 1,
};

struct counts {
    int64_t of[COUNT_KINDS];
};

/* As used in JSON and metrics. */
extern const char *const count_names[COUNT_KINDS];

int64_t counts_settled(const struct counts *counts);

#endif

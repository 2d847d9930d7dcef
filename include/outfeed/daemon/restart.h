/* When the parent starts the next worker, and when it gives up. */
#ifndef OUTFEED_DAEMON_RESTART_H
#define OUTFEED_DAEMON_RESTART_H

#include <stdbool.h>
#include <stdint.h>

/* Starts zeroed. Other files only read these fields. */
struct restarts {
    unsigned failures;      /* short-lived workers in a row */
    unsigned sync_failures; /* workers in a row that soon ended for a failed sync */
};

struct worker_end {
    int64_t lifetime;
    bool by_failed_sync;
    bool found_poison; /* the article that it died of has been set aside */
};

/* Returns how long to wait. */
int64_t restarts_note(struct restarts *restarts, struct worker_end end);

/* Whether it is time to give up, where nobody would lose by it. */
bool restarts_are_futile(const struct restarts *restarts);

/* A sync that fails within this time of a worker's start is part of the same fault as the last. */
#define SYNC_FAULT_TIME MINUTE

#endif

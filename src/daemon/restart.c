#include "outfeed/daemon/restart.h"

#include "outfeed/base/clock.h"

#define FIRST_WAIT (10 * MILLISECOND)
#define LONGEST_WAIT (5 * SECOND)
#define HEALTHY_TIME SECOND

enum {
    FAILURE_LIMIT = 10
};

int64_t restarts_note(struct restarts *restarts, struct worker_end end)
{
    bool made_progress = end.lifetime >= HEALTHY_TIME || end.found_poison || end.by_failed_sync;
    restarts->failures = made_progress ? 0 : restarts->failures + 1;
    if (end.lifetime >= SYNC_FAULT_TIME)
        restarts->sync_failures = 0;
    restarts->sync_failures += end.by_failed_sync;

    int64_t wait = FIRST_WAIT;
    for (unsigned i = 1; i < restarts->failures && wait < LONGEST_WAIT; i++)
        wait += wait / 2;
    for (unsigned i = 1; end.by_failed_sync && i < restarts->sync_failures && wait < LONGEST_WAIT;
         i++)
        wait *= 4;
    return earlier(wait, LONGEST_WAIT);
}

bool restarts_are_futile(const struct restarts *restarts)
{
    return restarts->failures >= FAILURE_LIMIT;
}

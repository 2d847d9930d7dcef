#include "outfeed/peer/ledger.h"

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

void ledger_settle(struct ledger *ledger, const struct entry *entry, enum count outcome,
                   int64_t now)
{
    ledger->counts.of[outcome]++;
    if (outcome > COUNT_REJECTED)
        return;
    int64_t delay = now - entry->arrived;
    int bucket = 0;
    while (delay > delay_bounds[bucket])
        bucket++;
    ledger->delays.buckets[bucket]++;
    ledger->delays.sum += delay > 0 ? (double)delay * (1.0 / SECOND) : 0;
}

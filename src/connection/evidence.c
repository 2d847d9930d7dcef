#include "outfeed/connection/evidence.h"

enum {
    STRIKES = 3,
    OUTAGE_FAILURES = 4,

    /* A run of bad articles looks like an outage each time, and is given up at this many strikes.
     */
    STRIKES_IN_OUTAGES = 8,
};

void evidence_note_success(struct evidence *evidence, int64_t now)
{
    evidence->last_success = now;
    evidence->failures_in_a_row = 0;
}

bool evidence_note_failure(struct evidence *evidence, struct entry *entry, int64_t failed_before,
                           int64_t now)
{
    /* Files keep times to the millisecond, and no time at all for an entry that was hastened. */
    bool is_known = failed_before > 0 && evidence->last_success > 0;
    bool is_same_run =
        evidence->failures_in_a_row > 0 && evidence->first_failure <= failed_before + MILLISECOND;
    bool others_passed = is_known && evidence->last_success >= failed_before && !is_same_run;
    if (evidence->failures_in_a_row++ == 0)
        evidence->first_failure = now;
    if (evidence->failures_in_a_row >= OUTAGE_FAILURES)
        evidence->last_outage = now;
    bool is_alone = is_known && evidence->last_outage < failed_before - MILLISECOND;
    if (entry->strikes > 0 && !others_passed && !(entry->strikes > 1 && is_alone))
        return false;
    if (entry->strikes < UINT8_MAX)
        entry->strikes++;
    return entry->strikes >= (is_alone ? STRIKES : STRIKES_IN_OUTAGES);
}

bool evidence_acquits(const struct evidence *evidence, const struct entry *entry, int64_t failed)
{
    return evidence->last_outage >= failed && entry->strikes < STRIKES_IN_OUTAGES;
}

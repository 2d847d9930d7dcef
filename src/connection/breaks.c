#include "outfeed/connection/breaks.h"

/* The values of an entry's `stumbles`. */
enum {
    SUSPECTED = 2,
    DEFERRED = 3,
    PROVEN = 4, /* it has broken a connection alone, while the peer answered others */
};

bool breaks_must_go_alone(const struct entry *entry)
{
    return entry->stumbles >= SUSPECTED;
}

/* A peer that breaks under one article after another is down. */
enum setback breaks_note(struct breaks *breaks, struct entry *entry, bool was_alone,
                         bool *is_explained)
{
    if (entry->stumbles < SUSPECTED) {
        entry->stumbles++;
        return SETBACK_UNANSWERED;
    }
    if (!was_alone)
        return SETBACK_SUSPECT;

    uint64_t hash = span_hash(entry_id(entry)) | 1;
    *is_explained = entry->stumbles >= PROVEN || breaks->culprit == 0 || breaks->culprit == hash;
    entry->stumbles = *is_explained ? PROVEN : DEFERRED;
    breaks->culprit = hash;
    return *is_explained ? SETBACK_BREAKS : SETBACK_SUSPECT;
}

/* What a worker is reading, kept in memory that it shares with its parent. The parent finds in it
 * what a dead worker died of, and lists for the next one the articles that it must not read. */
#ifndef OUTFEED_SPOOL_CRASH_RECORD_H
#define OUTFEED_SPOOL_CRASH_RECORD_H

#include "outfeed/inn/token.h"

enum {
    CRASH_RECORD_SLOTS = 512,
};

/* Starts zeroed. Other files use none of these fields. */
struct crash_record {
    char reading[CRASH_RECORD_SLOTS][TOKEN_LIMIT + 1];
    _Atomic bool is_reading[CRASH_RECORD_SLOTS];
    bool is_in_doubt;
    struct suspect {
        char name[TOKEN_LIMIT + 1];
        int score;
    } suspects[64], poisoned[16];
    size_t suspect_count, poisoned_count; /* of all time; the arrays keep the latest */
};

/* For the worker, whose record may be NULL. Each thread that reads has a slot of its own. Returns
 * false for an article that must not be read. */
bool crash_record_begin(struct crash_record *crash_record, size_t slot, const char *token,
                        struct span id);
void crash_record_end(struct crash_record *crash_record, size_t slot);

/* Whether the last worker died during several reads, so that this one should make one at a time. */
bool crash_record_is_in_doubt(const struct crash_record *crash_record);

/* For the parent. A SIGKILL counts for less: it is seldom an article's doing. Returns whether an
 * article is now known as poison. */
bool crash_record_blame(struct crash_record *crash_record, bool by_sigkill);

#endif

/* A peer's last 400 days, and the groups that it rejects. The day's lines are added to it as they
 * grow too old for the day, so its file is seldom written.
 *
 * The file is "outfeed year 1" and a line end, and then numbers, seven bits to a byte with the
 * lowest first and the top bit set in all but the last:
 *
 *     NEXT-SLOT DAYS GROUPS
 *     for each day:   STEP OUTCOME... MEASURE...     STEP is its number less the one before
 *     for each group: LAST-DAY REJECTED ACCEPTED LENGTH, and that many bytes of name */
#ifndef OUTFEED_RECORD_YEAR_H
#define OUTFEED_RECORD_YEAR_H

#include "outfeed/record/day.h"

enum {
    YEAR_DAYS = 400
};

struct year_group {
    char *name;
    struct group_counts counts;
    int64_t last_day; /* with a rejection */
};

/* Starts zeroed. Other files only read it. */
struct year {
    int64_t next_slot;  /* the counts of all before it have been added */
    struct ring days;   /* of struct day_slot, in order; their numbers are year_day_of() */
    struct ring groups; /* of struct year_group */
};

void year_free(struct year *year);

static inline struct day_slot *year_day_at(const struct year *year, size_t index)
{
    return ring_at(&year->days, index, sizeof(struct day_slot));
}

static inline struct year_group *year_group_at(const struct year *year, size_t index)
{
    return ring_at(&year->groups, index, sizeof(struct year_group));
}

/* The local date at that time, as days since 1970. */
int64_t year_day_of(int64_t time);

/* Adds one peer's lines: those of groups, and the counts from `next_slot` to before `end_slot`.
 * Returns whether there were any. */
bool year_add_lines(struct year *year, struct span lines, int64_t end_slot);

/* For a peer that several instances feed. */
void year_merge(struct year *year, const struct year *other);

/* Leaves out what is too old to keep. */
void year_format(const struct year *year, struct text *out);

/* Into an empty year. It takes as much as can be read. */
void year_parse(struct year *year, struct span bytes);

#endif

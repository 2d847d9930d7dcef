/* Each peer's last 24 hours, by the half-hour: its outcomes, its backlog, and its reasons for
 * turning articles down. Days can be added to each other, and so can their texts, which have lines
 * of
 *
 *     count SLOT PEER ACCEPTED REFUSED REJECTED MISSING DROPPED PENDING LAST-ACCEPTED MEASURE...
 *     rejected SLOT PEER COUNT WORDS
 *     deferred SLOT PEER COUNT WORDS
 *     group SLOT PEER REJECTED ACCEPTED NAME
 *
 * A line may lack its measures. Those of groups are only for the year: see year.h.
 */
#ifndef OUTFEED_RECORD_DAY_H
#define OUTFEED_RECORD_DAY_H

#include "outfeed/base/clock.h"
#include "outfeed/base/ring.h"
#include "outfeed/base/table.h"
#include "outfeed/connection/counts.h"

#define SLOT_TIME (30 * MINUTE)

enum {
    DAY_SLOTS = 48
};

/* What is summed besides the outcomes. Files have them in this order. */
enum measure {
    MEASURE_LOST,
    MEASURE_BYTES, /* accepted */
    MEASURE_DOWN,  /* seconds */
    MEASURE_DELAY, /* day_delay_score() of each verdict */
    MEASURES,
};

struct day_slot {
    int64_t number; /* the time since the epoch, over SLOT_TIME */
    int64_t outcomes[OUTCOMES], measures[MEASURES];
    int64_t pending; /* the most that it has been */
};

/* Articles in one group. The accepted ones are only a sample. */
struct group_counts {
    int64_t rejected, accepted;
};

enum reason_kind {
    REASON_REJECTED,
    REASON_DEFERRED,
    REASON_KINDS,
};

/* Replies that differ only in ids, long numbers and quoted words are one reason. */
struct reason {
    char *words, *pattern;
    struct {
        int32_t number, count;
    } slots[DAY_SLOTS];
};

struct peer_day {
    char *name;
    struct day_slot slots[DAY_SLOTS];
    int64_t last_accepted;             /* or 0 */
    struct ring reasons[REASON_KINDS]; /* of pointers; the commonest few */
};

/* Starts zeroed. */
struct day {
    struct table by_name;
    struct ring peers;
};

void day_free(struct day *day);

/* NULL where nothing is known of it. */
const struct peer_day *day_find(const struct day *day, const char *peer);

void day_count(struct day *day, const char *name, const struct day_slot *slot,
               int64_t last_accepted);
void day_note_reason(struct day *day, const char *peer, enum reason_kind kind, const char *words,
                     int64_t slot, int64_t count);

/* Adds the lines of one peer, or of all, that are not more than a day old. */
void day_format_peer(const struct peer_day *peer, int64_t now, struct text *out);
void day_format(const struct day *day, int64_t now, struct text *out);

/* Passes over what it cannot read. */
void day_parse(struct day *day, struct span lines);

/* One line of a day's text. */
struct day_line {
    enum {
        DAY_LINE_COUNT,
        DAY_LINE_REASON,
        DAY_LINE_GROUP
    } kind;
    struct span peer;
    struct day_slot slot; /* of which only a count has more than the number */
    int64_t last_accepted;
    enum reason_kind reason;
    int64_t count; /* of a reason */
    struct group_counts group;
    struct span words; /* of a reason, or a group's name */
};

/* Takes the next line that can be read off `rest`. False when none is left. */
bool day_next_line(struct span *rest, struct day_line *line);

void day_format_group(const char *peer, int64_t slot, const char *name, struct group_counts counts,
                      struct text *out);

/* Whether it is a name that can stand in newsfeeds as it is. */
bool day_is_group_name(struct span name);

/* Eight times the binary logarithm of a delay in milliseconds, nearly. Scores can be summed, and
 * their mean gives the geometric mean of the delays, which one long outage does not swamp. */
static inline int64_t day_delay_score(int64_t delay)
{
    uint64_t eighths = (uint64_t)later(delay / (MILLISECOND / 8), 8);
    int power = 60 - __builtin_clzll(eighths);
    return 8 * power + (int64_t)(eighths >> power & 7);
}

/* The delay of a score, in seconds. */
double day_delay_of(int64_t score);

static inline int64_t day_slot_verdicts(const struct day_slot *slot)
{
    return slot->outcomes[COUNT_ACCEPTED] + slot->outcomes[COUNT_REFUSED] +
           slot->outcomes[COUNT_REJECTED];
}

/* Adds the outcomes and measures of one slot to another's. */
void day_slot_add(struct day_slot *sum, const struct day_slot *slot);

/* The slot of that number; all zero if it has none. The peer may be NULL. */
struct day_slot day_slot_of(const struct peer_day *peer, int64_t number);

int64_t reason_count(const struct reason *reason, int64_t now);

#endif

/* Each peer's last 24 hours, by the half-hour: its outcomes, its backlog, and its reasons for
 * turning articles down. Days can be added to each other, and so can their texts, which have lines
 * of
 *
 *     count SLOT PEER ACCEPTED REFUSED REJECTED MISSING DROPPED PENDING LAST-ACCEPTED
 *     rejected SLOT PEER COUNT WORDS
 *     deferred SLOT PEER COUNT WORDS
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

struct day_slot {
    int64_t number; /* the time since the epoch, over SLOT_TIME */
    int64_t outcomes[OUTCOMES];
    int64_t pending; /* the most that it has been */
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

/* The slot of that number; all zero if it has none. The peer may be NULL. */
struct day_slot day_slot_of(const struct peer_day *peer, int64_t number);

int64_t reason_count(const struct reason *reason, int64_t now);

#endif

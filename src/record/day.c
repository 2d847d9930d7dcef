#include "outfeed/record/day.h"

#include "outfeed/config/peer_name.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    REASON_LIMIT = 16, /* of each kind */
    WORDS_LIMIT = 200,
    GROUP_NAME_LIMIT = 120,
};

static const char *const kind_names[REASON_KINDS] = {
    [REASON_REJECTED] = "rejected", [REASON_DEFERRED] = "deferred"};

static void free_reason(struct reason *reason)
{
    free(reason->words);
    free(reason->pattern);
    free(reason);
}

void day_free(struct day *day)
{
    while (day->peers.count > 0) {
        struct peer_day *peer = pointers_pop(&day->peers);
        for (int kind = 0; kind < REASON_KINDS; kind++) {
            while (peer->reasons[kind].count > 0)
                free_reason(pointers_pop(&peer->reasons[kind]));
            ring_free(&peer->reasons[kind]);
        }
        free(peer->name);
        free(peer);
    }
    ring_free(&day->peers);
    table_free(&day->by_name);
}

const struct peer_day *day_find(const struct day *day, const char *peer)
{
    return table_find(&day->by_name, span_of(peer));
}

static struct peer_day *find_or_add(struct day *day, const char *name)
{
    struct peer_day *peer = table_find(&day->by_name, span_of(name));
    if (peer == NULL) {
        peer = memory_zeroed(sizeof *peer);
        peer->name = memory_string(name);
        table_add(&day->by_name, peer->name, peer);
        pointers_push(&day->peers, peer);
    }
    return peer;
}

static bool is_recent(int64_t number, int64_t now)
{
    return number > now / SLOT_TIME - DAY_SLOTS && number <= now / SLOT_TIME + 1;
}

double day_delay_of(int64_t score)
{
    return (double)(8 + score % 8) / 8 * (double)(INT64_C(1) << min64(score / 8, 40)) / 1000;
}

void day_slot_add(struct day_slot *sum, const struct day_slot *slot)
{
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        sum->outcomes[outcome] += slot->outcomes[outcome];
    for (int measure = 0; measure < MEASURES; measure++)
        sum->measures[measure] += slot->measures[measure];
}

void day_count(struct day *day, const char *name, const struct day_slot *slot,
               int64_t last_accepted)
{
    struct peer_day *peer = find_or_add(day, name);
    struct day_slot *kept = &peer->slots[slot->number % DAY_SLOTS];
    peer->last_accepted = later(peer->last_accepted, last_accepted);
    if (kept->number != slot->number)
        *kept = (struct day_slot){.number = slot->number};
    day_slot_add(kept, slot);
    kept->pending = max64(kept->pending, slot->pending);
}

struct day_slot day_slot_of(const struct peer_day *peer, int64_t number)
{
    return peer != NULL && peer->slots[number % DAY_SLOTS].number == number
               ? peer->slots[number % DAY_SLOTS]
               : (struct day_slot){.number = number};
}

/* ---- Reasons ---- */

/* The reply's code, in its first three bytes, is no long number. */
static void make_pattern(const char *words, struct text *pattern)
{
    text_add(pattern, words, strnlen(words, 3));
    for (const char *rest = words + pattern->length; *rest != '\0';) {
        const char *end =
            *rest == '<' || *rest == '"' ? strchr(rest + 1, *rest == '<' ? '>' : '"') : NULL;
        size_t digits = strspn(rest, "0123456789");
        if (end != NULL)
            text_format(pattern, "%c...%c", *rest, *end);
        else if (digits >= 2)
            text_add_string(pattern, "N");
        else
            text_add(pattern, rest, 1);
        rest = end != NULL ? end + 1 : rest + (digits >= 2 ? digits : 1);
    }
}

int64_t reason_count(const struct reason *reason, int64_t now)
{
    int64_t count = 0;
    for (int i = 0; i < DAY_SLOTS; i++)
        count += is_recent(reason->slots[i].number, now) ? reason->slots[i].count : 0;
    return count;
}

/* A new one takes the place of the rarest. */
static struct reason *add_reason(struct ring *reasons, const char *words, const char *pattern,
                                 int64_t now)
{
    struct reason *reason = memory_zeroed(sizeof *reason);
    *reason = (struct reason){.words = memory_string(words), .pattern = memory_string(pattern)};
    if (reasons->count < REASON_LIMIT) {
        pointers_push(reasons, reason);
        return reason;
    }
    void **rarest = ring_at(reasons, 0, sizeof(void *));
    for (size_t i = 1; i < reasons->count; i++) {
        if (reason_count(pointers_at(reasons, i), now) < reason_count(*rarest, now))
            rarest = ring_at(reasons, i, sizeof(void *));
    }
    free_reason(*rarest);
    return *rarest = reason;
}

static struct reason *find_reason(struct ring *reasons, const char *words, int64_t now)
{
    for (size_t i = 0; i < reasons->count; i++) {
        if (strcmp(((struct reason *)pointers_at(reasons, i))->words, words) == 0)
            return pointers_at(reasons, i);
    }
    struct text pattern = {0};
    struct reason *found = NULL;
    make_pattern(words, &pattern);
    for (size_t i = 0; i < reasons->count && found == NULL; i++) {
        if (strcmp(((struct reason *)pointers_at(reasons, i))->pattern, pattern.data) == 0)
            found = pointers_at(reasons, i);
    }
    if (found != NULL) {
        free(found->words);
        found->words = memory_string(pattern.data);
    } else {
        found = add_reason(reasons, words, pattern.data, now);
    }
    text_free(&pattern);
    return found;
}

void day_note_reason(struct day *day, const char *peer, enum reason_kind kind, const char *words,
                     int64_t slot, int64_t count)
{
    struct reason *reason =
        find_reason(&find_or_add(day, peer)->reasons[kind], words, slot * SLOT_TIME);
    int64_t index = slot % DAY_SLOTS;
    if (reason->slots[index].number == slot)
        count += reason->slots[index].count;
    reason->slots[index].number = (int32_t)slot;
    reason->slots[index].count = (int32_t)min64(count, INT32_MAX);
}

/* ---- As text ---- */

static void format_slot(const struct peer_day *peer, const struct day_slot *slot, struct text *out)
{
    text_format(out, "count %" PRId64 " %s", slot->number, peer->name);
    for (int outcome = 0; outcome < OUTCOMES; outcome++) {
        text_add(out, " ", 1);
        text_add_number(out, (uint64_t)slot->outcomes[outcome]);
    }
    text_format(out, " %" PRId64 " %" PRId64, slot->pending, peer->last_accepted / MILLISECOND);
    for (int measure = 0; measure < MEASURES; measure++)
        text_format(out, " %" PRId64, slot->measures[measure]);
    text_add(out, "\n", 1);
}

void day_format_group(const char *peer, int64_t slot, const char *name, struct group_counts counts,
                      struct text *out)
{
    text_format(out, "group %" PRId64 " %s %" PRId64 " %" PRId64 " %s\n", slot, peer,
                counts.rejected, counts.accepted, name);
}

bool day_is_group_name(struct span name)
{
    for (size_t i = 0; i < name.length; i++) {
        char c = name.data[i];
        if (!isalnum((unsigned char)c) && c != '.' && c != '+' && c != '-' && c != '_')
            return false;
    }
    return name.length > 0 && name.length <= GROUP_NAME_LIMIT;
}

void day_format_peer(const struct peer_day *peer, int64_t now, struct text *out)
{
    size_t before = out->length;
    for (int i = 0; i < DAY_SLOTS; i++) {
        if (is_recent(peer->slots[i].number, now))
            format_slot(peer, &peer->slots[i], out);
    }
    if (out->length == before && peer->last_accepted > 0)
        format_slot(peer, &(struct day_slot){.number = now / SLOT_TIME}, out);

    for (int kind = 0; kind < REASON_KINDS; kind++) {
        for (size_t i = 0; i < peer->reasons[kind].count * DAY_SLOTS; i++) {
            const struct reason *reason = pointers_at(&peer->reasons[kind], i / DAY_SLOTS);
            if (is_recent(reason->slots[i % DAY_SLOTS].number, now))
                text_format(out, "%s %d %s %d %s\n", kind_names[kind],
                            (int)reason->slots[i % DAY_SLOTS].number, peer->name,
                            (int)reason->slots[i % DAY_SLOTS].count, reason->words);
        }
    }
}

void day_format(const struct day *day, int64_t now, struct text *out)
{
    for (size_t i = 0; i < day->peers.count; i++)
        day_format_peer(pointers_at(&day->peers, i), now, out);
}

static bool take_number(struct span *rest, int64_t *number)
{
    return span_number(span_word(rest), 10, number) && *number < INT64_C(1) << 48;
}

static bool parse_counts(struct span rest, struct day_line *line)
{
    struct day_slot *slot = &line->slot;
    bool is_whole = true;
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        is_whole &= take_number(&rest, &slot->outcomes[outcome]);
    is_whole &= take_number(&rest, &slot->pending) && take_number(&rest, &line->last_accepted);
    bool has_measures = span_trim(rest).length > 0;
    slot->measures[MEASURE_LOST] = slot->outcomes[COUNT_MISSING];
    for (int measure = 0; has_measures && measure < MEASURES; measure++)
        is_whole &= take_number(&rest, &slot->measures[measure]);
    line->last_accepted *= is_whole ? MILLISECOND : 0;
    return is_whole;
}

static bool parse_line(struct span rest, struct day_line *line)
{
    struct span what = span_word(&rest);
    *line = (struct day_line){.kind = DAY_LINE_COUNT};
    if (!take_number(&rest, &line->slot.number) || line->slot.number > INT32_MAX ||
        !peer_name_is_valid(line->peer = span_word(&rest)))
        return false;
    if (span_is(what, "count"))
        return parse_counts(rest, line);
    if (span_is(what, "group")) {
        line->kind = DAY_LINE_GROUP;
        return take_number(&rest, &line->group.rejected) &&
               take_number(&rest, &line->group.accepted) &&
               day_is_group_name(line->words = span_trim(rest));
    }
    line->kind = DAY_LINE_REASON;
    line->reason = span_is(what, kind_names[REASON_DEFERRED]) ? REASON_DEFERRED : REASON_REJECTED;
    bool is_whole = span_is(what, kind_names[line->reason]) && take_number(&rest, &line->count);
    line->words = span_head(span_trim(rest), WORDS_LIMIT);
    return is_whole;
}

bool day_next_line(struct span *rest, struct day_line *line)
{
    for (struct span text; span_line(rest, &text);) {
        if (parse_line(text, line))
            return true;
    }
    return false;
}

void day_parse(struct day *day, struct span lines)
{
    for (struct day_line line; day_next_line(&lines, &line);) {
        char *peer = memory_substring(line.peer.data, line.peer.length);
        struct text words = {0};
        if (line.kind == DAY_LINE_COUNT) {
            day_count(day, peer, &line.slot, line.last_accepted);
        } else if (line.kind == DAY_LINE_REASON) {
            text_add_printable(&words, line.words);
            day_note_reason(day, peer, line.reason, words.data, line.slot.number, line.count);
        }
        text_free(&words);
        free(peer);
    }
}

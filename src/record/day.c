#include "outfeed/record/day.h"

#include "outfeed/config/peer_name.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    REASON_LIMIT = 16, /* of each kind */
    WORDS_LIMIT = 200,
};

static const char *const kind_names[REASON_KINDS] = {"rejected", "deferred"};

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

void day_count(struct day *day, const char *name, const struct day_slot *slot,
               int64_t last_accepted)
{
    struct peer_day *peer = find_or_add(day, name);
    struct day_slot *kept = &peer->slots[slot->number % DAY_SLOTS];
    peer->last_accepted = later(peer->last_accepted, last_accepted);
    if (kept->number != slot->number)
        *kept = (struct day_slot){.number = slot->number};
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        kept->outcomes[outcome] += slot->outcomes[outcome];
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
    text_format(out, " %" PRId64 " %" PRId64 "\n", slot->pending,
                peer->last_accepted / MILLISECOND);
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

static void parse_counts(struct day *day, const char *peer, struct day_slot slot, struct span rest)
{
    int64_t last_accepted;
    bool is_whole = true;
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        is_whole &= take_number(&rest, &slot.outcomes[outcome]);
    if (is_whole && take_number(&rest, &slot.pending) && take_number(&rest, &last_accepted))
        day_count(day, peer, &slot, last_accepted * MILLISECOND);
}

static void parse_reason(struct day *day, const char *peer, enum reason_kind kind, int64_t slot,
                         struct span rest)
{
    struct text words = {0};
    int64_t count;
    if (!take_number(&rest, &count))
        return;
    text_add_printable(&words, span_head(span_trim(rest), WORDS_LIMIT));
    day_note_reason(day, peer, kind, words.data, slot, count);
    text_free(&words);
}

void day_parse(struct day *day, struct span lines)
{
    for (struct span line; span_line(&lines, &line);) {
        struct span what = span_word(&line), name;
        int64_t slot;
        if (!take_number(&line, &slot) || slot > INT32_MAX ||
            !peer_name_is_valid(name = span_word(&line)))
            continue;
        char *peer = memory_substring(name.data, name.length);
        if (span_is(what, "count"))
            parse_counts(day, peer, (struct day_slot){.number = slot}, line);
        for (int kind = 0; kind < REASON_KINDS; kind++) {
            if (span_is(what, kind_names[kind]))
                parse_reason(day, peer, (enum reason_kind)kind, slot, line);
        }
        free(peer);
    }
}

#include "outfeed/record/year.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#define HEADING "outfeed year 1\n"

enum {
    GROUP_LIMIT = 32,
    GROUP_DAYS = 30, /* with no rejection, after which a group starts afresh */
    NUMBER_BITS = 56,
};

void year_free(struct year *year)
{
    for (size_t i = 0; i < year->groups.count; i++)
        free(year_group_at(year, i)->name);
    ring_free(&year->groups);
    ring_free(&year->days);
    *year = (struct year){0};
}

int64_t year_day_of(int64_t time)
{
    struct tm fields = {0};
    localtime_r(&(time_t){as_seconds(time)}, &fields);
    return (time + fields.tm_gmtoff * SECOND) / DAY;
}

/* ---- Adding ---- */

static void add_day(struct year *year, const struct day_slot *day)
{
    size_t place = year->days.count;
    while (place > 0 && year_day_at(year, place - 1)->number > day->number)
        place--;
    if (place > 0 && year_day_at(year, place - 1)->number == day->number) {
        day_slot_add(year_day_at(year, place - 1), day);
        return;
    }
    ring_push(&year->days, sizeof *day);
    for (size_t i = year->days.count - 1; i > place; i--)
        *year_day_at(year, i) = *year_day_at(year, i - 1);
    *year_day_at(year, place) = *day;
}

static int64_t weight_of(const struct year_group *group, int64_t today)
{
    return group->last_day > today - GROUP_DAYS ? group->counts.rejected : 0;
}

/* A new one takes the place of the rarest. */
static struct year_group *find_group(struct year *year, struct span name, int64_t today)
{
    struct year_group *rarest = NULL;
    for (size_t i = 0; i < year->groups.count; i++) {
        struct year_group *group = year_group_at(year, i);
        if (span_is(name, group->name))
            return group;
        if (rarest == NULL || weight_of(group, today) < weight_of(rarest, today))
            rarest = group;
    }
    if (rarest == NULL || year->groups.count < GROUP_LIMIT)
        rarest = ring_push(&year->groups, sizeof *rarest);
    else
        free(rarest->name);
    *rarest = (struct year_group){.name = memory_substring(name.data, name.length)};
    return rarest;
}

static void add_group(struct year *year, struct span name, struct group_counts counts, int64_t day)
{
    struct year_group *group = find_group(year, name, day);
    if (counts.rejected > 0 && weight_of(group, day) == 0)
        group->counts = (struct group_counts){0};
    group->counts.rejected += counts.rejected;
    group->counts.accepted += counts.accepted;
    group->last_day = counts.rejected > 0 ? max64(group->last_day, day) : group->last_day;
}

bool year_add_lines(struct year *year, struct span lines, int64_t end_slot)
{
    /* A slot in the future was written under a wrong clock. */
    int64_t first_slot = year->next_slot <= clock_now() / SLOT_TIME ? year->next_slot : 0;
    bool has_added = false;
    year->next_slot = first_slot;
    for (struct day_line line; day_next_line(&lines, &line);) {
        int64_t slot = line.slot.number;
        bool is_due = line.kind == DAY_LINE_COUNT && slot >= first_slot && slot < end_slot;
        if (!is_due && line.kind != DAY_LINE_GROUP)
            continue;
        line.slot.number = year_day_of(slot * SLOT_TIME);
        has_added = true;
        if (is_due) {
            add_day(year, &line.slot);
            year->next_slot = max64(year->next_slot, slot + 1);
        } else {
            add_group(year, line.words, line.group, line.slot.number);
        }
    }
    return has_added;
}

void year_merge(struct year *year, const struct year *other)
{
    for (size_t i = 0; i < other->days.count; i++)
        add_day(year, year_day_at(other, i));
    for (size_t i = 0; i < other->groups.count; i++) {
        const struct year_group *group = year_group_at(other, i);
        add_group(year, span_of(group->name), group->counts, group->last_day);
    }
}

/* ---- As bytes ---- */

static void put_numbers(struct text *out, const int64_t *numbers, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t rest = (uint64_t)numbers[i];
        for (; rest >= 0x80; rest >>= 7)
            text_add(out, &(char){(char)(rest | 0x80)}, 1);
        text_add(out, &(char){(char)rest}, 1);
    }
}

static bool take_numbers(struct span *rest, int64_t *numbers, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        unsigned char byte = 0x80;
        numbers[i] = 0;
        for (int shift = 0; byte >= 0x80; shift += 7) {
            if (rest->length == 0 || shift >= NUMBER_BITS)
                return false;
            byte = (unsigned char)rest->data[0];
            numbers[i] |= (int64_t)(byte & 0x7f) << shift;
            *rest = span_after(*rest, 1);
        }
    }
    return true;
}

/* It goes by the count of days, so that a wrong clock cannot empty it. */
void year_format(const struct year *year, struct text *out)
{
    size_t first = year->days.count - smaller(year->days.count, YEAR_DAYS);
    int64_t last_number = 0;
    text_add_string(out, HEADING);
    put_numbers(out,
                (int64_t[]){year->next_slot, (int64_t)(year->days.count - first),
                            (int64_t)year->groups.count},
                3);
    for (size_t i = first; i < year->days.count; i++) {
        const struct day_slot *day = year_day_at(year, i);
        put_numbers(out, &(int64_t){day->number - last_number}, 1);
        put_numbers(out, day->outcomes, OUTCOMES);
        put_numbers(out, day->measures, MEASURES);
        last_number = day->number;
    }
    for (size_t i = 0; i < year->groups.count; i++) {
        const struct year_group *group = year_group_at(year, i);
        put_numbers(out,
                    (int64_t[]){group->last_day, group->counts.rejected, group->counts.accepted,
                                (int64_t)strlen(group->name)},
                    4);
        text_add_string(out, group->name);
    }
}

void year_parse(struct year *year, struct span bytes)
{
    int64_t head[3], step, group[4];
    struct span rest = span_after(bytes, smaller(bytes.length, strlen(HEADING)));
    if (!span_starts(bytes, HEADING) || !take_numbers(&rest, head, COUNT_OF(head)))
        return;
    year->next_slot = head[0];
    for (struct day_slot day = {0}; head[1] > 0; head[1]--) {
        if (!take_numbers(&rest, &step, 1) || !take_numbers(&rest, day.outcomes, OUTCOMES) ||
            !take_numbers(&rest, day.measures, MEASURES) || step == 0 ||
            (day.number += step) > INT32_MAX / DAY_SLOTS)
            return;
        add_day(year, &day);
    }
    for (; head[2] > 0 && take_numbers(&rest, group, COUNT_OF(group)); head[2]--) {
        struct span name = span_head(rest, (size_t)min64(group[3], INT32_MAX));
        if ((int64_t)name.length < group[3] || !day_is_group_name(name))
            return;
        add_group(year, name, (struct group_counts){group[1], group[2]}, group[0]);
        rest = span_after(rest, name.length);
    }
}

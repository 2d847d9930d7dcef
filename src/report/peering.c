#include "outfeed/report/peering.h"

#include "outfeed/record/day_file.h"
#include "outfeed/report/fields.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

enum {
    MOST_DAY_ROWS = 62, /* a longer report goes by months */
    GROUPS_SHOWN = 10,
    LEAST_REJECTIONS = 3, /* for a group to be in the pattern */
};

struct peering {
    char *name;
    bool is_wanted; /* even with no counts */
    struct year year;
};

static struct peering *find_or_add(struct peerings *peerings, const char *name)
{
    struct peering *peering = table_find(&peerings->by_name, span_of(name));
    if (peering == NULL) {
        peering = memory_zeroed(sizeof *peering);
        peering->name = memory_string(name);
        table_add(&peerings->by_name, peering->name, peering);
        pointers_push(&peerings->peers, peering);
    }
    return peering;
}

static void add_year(void *peerings, const char *peer, const struct year *year)
{
    year_merge(&find_or_add(peerings, peer)->year, year);
}

void peerings_load(struct peerings *peerings, int directory, const char *instance,
                   const char *only_peer)
{
    day_file_visit_years(directory, instance, only_peer, add_year, peerings);
}

void peerings_add_peer(struct peerings *peerings, const char *name)
{
    find_or_add(peerings, name)->is_wanted = true;
}

bool peerings_have(const struct peerings *peerings, const char *name)
{
    return table_find(&peerings->by_name, span_of(name)) != NULL;
}

void peerings_free(struct peerings *peerings)
{
    for (size_t i = 0; i < peerings->peers.count; i++) {
        struct peering *peering = pointers_at(&peerings->peers, i);
        year_free(&peering->year);
        free(peering->name);
    }
    pointers_free(&peerings->peers);
    table_free(&peerings->by_name);
}

/* ---- Rows ---- */

static json_t *name_period(int64_t day, bool is_month)
{
    char name[32];
    struct tm fields = {0};
    gmtime_r(&(time_t){as_seconds(day * DAY)}, &fields);
    name[strftime(name, sizeof name, is_month ? "%Y-%m" : "%Y-%m-%d", &fields)] = '\0';
    return json_string(name);
}

static json_t *describe_sum(const struct day_slot *sum)
{
    json_int_t offered = day_slot_verdicts(sum);
    json_t *row =
        json_pack("{sI so sI sI so}", "offered", offered, "accepted_share",
                  offered > 0 ? json_real((double)sum->outcomes[COUNT_ACCEPTED] / (double)offered)
                              : json_null(),
                  "accepted_bytes", (json_int_t)sum->measures[MEASURE_BYTES], "down_seconds",
                  (json_int_t)sum->measures[MEASURE_DOWN], "usual_delay_seconds",
                  offered > 0 ? json_real(day_delay_of(sum->measures[MEASURE_DELAY] / offered))
                              : json_null());
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        json_object_set_new(row, count_names[outcome], json_integer(sum->outcomes[outcome]));
    return row;
}

static json_t *list_periods(const struct year *year, size_t first, bool by_month)
{
    json_t *rows = json_array();
    struct day_slot sum = {0};
    for (size_t i = first; i < year->days.count; i++) {
        json_t *name = name_period(year_day_at(year, i)->number, by_month),
               *next = i + 1 < year->days.count
                           ? name_period(year_day_at(year, i + 1)->number, by_month)
                           : NULL;
        day_slot_add(&sum, year_day_at(year, i));
        if (!json_equal(name, next)) {
            json_t *row = describe_sum(&sum);
            json_object_set(row, "date", name);
            if (!by_month)
                json_object_set_new(
                    row, "days_ago",
                    json_integer(year_day_of(clock_now()) - year_day_at(year, i)->number));
            json_array_append_new(rows, row);
            sum = (struct day_slot){0};
        }
        json_decref(name);
        json_decref(next);
    }
    return rows;
}

/* A group in which the peer accepts articles too is one that it carries. */
static void add_groups(json_t *row, const struct year *year, int64_t first_day)
{
    json_t *list = json_array(), *group;
    size_t index;
    for (size_t i = 0; i < year->groups.count; i++) {
        const struct year_group *one = year_group_at(year, i);
        size_t place = 0;
        while (field_integer(json_array_get(list, place), "rejected") > one->counts.rejected)
            place++;
        if (one->last_day >= first_day && one->counts.rejected > 0)
            json_array_insert_new(list, place,
                                  json_pack("{ss sI sb}", "group", one->name, "rejected",
                                            (json_int_t)one->counts.rejected, "accepts_others",
                                            one->counts.accepted > 0));
        json_array_remove(list, GROUPS_SHOWN);
    }
    struct text pattern = {0};
    json_array_foreach(list, index, group)
    {
        if (!field_flag(group, "accepts_others") &&
            field_integer(group, "rejected") >= LEAST_REJECTIONS)
            text_format(&pattern, "%s!%s", pattern.length > 0 ? "," : "",
                        field_text(group, "group"));
    }
    json_object_set_new(row, "rejected_groups", list);
    json_object_set_new(row, "pattern", field_printable(pattern.data));
    text_free(&pattern);
}

/* NULL for a peer that is gone. */
static json_t *describe_peer(const struct peering *peering, int64_t first_day, bool detailed)
{
    const struct year *year = &peering->year;
    struct day_slot sum = {0};
    size_t first = year->days.count;
    while (first > 0 && year_day_at(year, first - 1)->number >= first_day)
        day_slot_add(&sum, year_day_at(year, --first));
    if (first == year->days.count && !peering->is_wanted)
        return NULL;
    json_t *row = describe_sum(&sum);
    json_object_set_new(row, "name", field_printable(peering->name));
    if (detailed) {
        bool by_month = year_day_of(clock_now()) - first_day >= MOST_DAY_ROWS;
        json_object_set_new(row, by_month ? "months" : "days", list_periods(year, first, by_month));
        add_groups(row, year, first_day);
    }
    return row;
}

json_t *peerings_report(const struct peerings *peerings, int64_t first_day, bool detailed)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < peerings->peers.count; i++) {
        json_t *row = describe_peer(pointers_at(&peerings->peers, i), first_day, detailed);
        if (row != NULL)
            json_array_append_new(rows, row);
    }
    return json_pack("{sb so so}", "ok", true, "since", name_period(first_day, false), "peers",
                     rows);
}

void peering_add_months(json_t *status, int directory)
{
    struct peerings peerings = {0};
    json_t *peer;
    size_t index;
    peerings_load(&peerings, directory, field_text(json_object_get(status, "daemon"), "instance"),
                  NULL);
    json_array_foreach(json_object_get(status, "peers"), index, peer)
    {
        struct peering *peering = find_or_add(&peerings, field_text(peer, "name"));
        peering->is_wanted = true;
        json_object_set_new(
            peer, "month", describe_peer(peering, year_day_of(clock_now()) - MONTH_DAYS + 1, true));
    }
    peerings_free(&peerings);
}

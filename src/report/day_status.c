#include "outfeed/report/day_status.h"

#include "outfeed/peer/rejections.h"

#include <string.h>

enum {
    REASONS_SHOWN = 5,
    RECENT_OUTCOMES = 100, /* where the last hour has fewer, older ones count as recent too */
};

static void add_outcomes(json_t *object, const struct day_slot *slot)
{
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        json_object_set_new(object, count_names[outcome], json_integer(slot->outcomes[outcome]));
}

static json_t *list_reasons(const struct ring *reasons, int64_t now)
{
    json_t *list = json_array();
    for (size_t i = 0; i < reasons->count; i++) {
        const struct reason *reason = pointers_at(reasons, i);
        json_int_t count = reason_count(reason, now);
        size_t place = 0;
        while (json_integer_value(json_object_get(json_array_get(list, place), "count")) > count)
            place++;
        if (count > 0)
            json_array_insert_new(list, place,
                                  json_pack("{ss sI}", "reason", reason->words, "count", count));
        json_array_remove(list, REASONS_SHOWN);
    }
    return list;
}

static json_t *list_slots(const struct peer_day *day, int64_t last)
{
    json_t *list = json_array();
    for (int64_t number = last - DAY_SLOTS + 1; day != NULL && number <= last; number++) {
        struct day_slot slot = day_slot_of(day, number);
        if (memcmp(&slot, &(struct day_slot){.number = number}, sizeof slot) == 0)
            continue;
        json_t *object = json_pack("{sI sI}", "time", (json_int_t)(number * SLOT_TIME / SECOND),
                                   "pending", (json_int_t)slot.pending);
        add_outcomes(object, &slot);
        json_array_append_new(list, object);
    }
    return list;
}

/* What the operator has dropped on purpose is left out. */
static void add_recent_loss(json_t *status, const struct peer_day *day, int64_t last)
{
    json_int_t lost = 0, outcomes = 0;
    for (int64_t age = 0; day != NULL && age < DAY_SLOTS && (age < 2 || outcomes < RECENT_OUTCOMES);
         age++) {
        struct day_slot slot = day_slot_of(day, last - age);
        lost += slot.measures[MEASURE_LOST];
        outcomes += slot.measures[MEASURE_LOST] + day_slot_verdicts(&slot);
    }
    json_object_update_new(status,
                           json_pack("{sI sI}", "recent_lost", lost, "recent_outcomes", outcomes));
}

void day_status_add(json_t *status, const struct peer_day *day, bool detailed)
{
    static const struct ring none;
    int64_t now = clock_now(), last = now / SLOT_TIME,
            accepted = day != NULL ? day->last_accepted : 0;
    struct day_slot sum = {0};
    for (int64_t number = last - DAY_SLOTS + 1; day != NULL && number <= last; number++) {
        for (int outcome = 0; outcome < OUTCOMES; outcome++)
            sum.outcomes[outcome] += day_slot_of(day, number).outcomes[outcome];
    }
    json_t *counts = json_object();
    add_outcomes(counts, &sum);
    json_object_set_new(status, "day", counts);
    add_recent_loss(status, day, last);
    json_object_set_new(status, "last_accepted",
                        accepted > 0 ? json_integer(accepted / SECOND) : json_null());
    if (!detailed)
        return;
    json_object_set_new(status, "half_hours", list_slots(day, last));
    json_object_set_new(status, "rejection_reasons",
                        list_reasons(day != NULL ? &day->reasons[REASON_REJECTED] : &none, now));
    json_object_set_new(status, "deferral_reasons",
                        list_reasons(day != NULL ? &day->reasons[REASON_DEFERRED] : &none, now));
}

bool day_status_is_rejecting(const struct peer_day *day)
{
    int64_t last = clock_now() / SLOT_TIME, accepted = 0, rejected = 0;
    for (int64_t number = last;
         day != NULL && number > last - DAY_SLOTS && accepted + rejected < REJECTIONS_SAMPLE;
         number--) {
        accepted += day_slot_of(day, number).outcomes[COUNT_ACCEPTED];
        rejected += day_slot_of(day, number).outcomes[COUNT_REJECTED];
    }
    return rejections_are_nearly_all(rejected, accepted + rejected);
}

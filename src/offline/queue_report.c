#include "outfeed/offline/queue_report.h"

#include "outfeed/offline/walk.h"
#include "outfeed/report/fields.h"
#include "outfeed/report/layout.h"

#include <inttypes.h>
#include <string.h>

enum {
    AGE_BUCKETS = 10, /* as Postfix's qshape: up to 5 minutes, 10, 20 and so on */
    FIRST_MINUTES = 5,
};

double queue_next_try(const struct entry *entry, const json_t *peer_status)
{
    struct span state = span_of(field_text(peer_status, "state"));
    if (span_place_among(state, "paused queue-only unconfigured") >= 0 ||
        (span_is(state, "stopped") && entry->due <= clock_now()))
        return -1;
    if (entry->is_refeed && field_flag(peer_status, "refeed_held"))
        return -1;
    int64_t now = clock_now(),
            due = later(entry->due,
                        entry->arrived +
                            (int64_t)(field_number(peer_status, "delay_seconds") * SECOND));
    return (double)later(later(due - now, 0),
                         (int64_t)(field_number(peer_status, "retry_seconds") * SECOND)) /
           SECOND;
}

/* ---- One peer's entries ---- */

static void print_json_string(FILE *out, struct span bytes)
{
    putc('"', out);
    for (size_t i = 0; i < bytes.length; i++) {
        unsigned char c = (unsigned char)bytes.data[i];
        if (c < ' ' || c > '~')
            fprintf(out, "\\\\x%02x", c);
        else if (c == '"' || c == '\\')
            fprintf(out, "\\%c", c);
        else
            putc_unlocked(c, out);
    }
    putc('"', out);
}

static void begin_list(const struct queue_list *list)
{
    if (list->as_json)
        fputs("{\"entries\": [", list->out);
    else
        fprintf(list->out, "%5s %9s %8s  %s\n", "AGE", "DEFERRALS", "NEXT TRY", "ID");
}

static void print_as_json(const struct queue_list *list, const struct entry *entry, int64_t age,
                          double next_try)
{
    fputs(list->count > 0 ? ",\n{\"id\": " : "\n{\"id\": ", list->out);
    print_json_string(list->out, entry_id(entry));
    fputs(", \"token\": ", list->out);
    print_json_string(list->out, span_of(entry_token(entry)));
    fprintf(list->out,
            ", \"age_seconds\": %" PRId64 ", \"deferrals\": %u, \"next_try_seconds\": ", age,
            entry->deferrals);
    if (next_try < 0)
        fputs("null}", list->out);
    else
        fprintf(list->out, "%" PRId64 "}", (int64_t)(next_try + 0.999));
}

static void list_entry(void *owner, struct span peer, struct entry *entry)
{
    struct queue_list *list = owner;
    (void)peer;
    int64_t age = later(clock_now() - entry->arrived, 0) / SECOND;
    double next_try = queue_next_try(entry, list->status);
    if (list->count == 0)
        begin_list(list);
    if (list->as_json) {
        print_as_json(list, entry, age, next_try);
    } else {
        char cell[CELL_SIZE], other[CELL_SIZE];
        struct text name = {0};
        text_add_printable(&name,
                           entry->id_length > 0 ? entry_id(entry) : span_of(entry_token(entry)));
        fprintf(list->out, "%5s %9u %8s  %s\n", layout_duration(cell, (double)age),
                entry->deferrals,
                next_try < 0    ? "held"
                : next_try == 0 ? "now"
                                : layout_duration(other, next_try),
                name.data);
        text_free(&name);
    }
    list->count++;
}

int queue_list_add(struct queue_list *list, struct offline where, const json_t *peer_status)
{
    list->status = peer_status;
    return offline_walk(where, (struct walk){.only_peer = field_text(peer_status, "name"),
                                             .is_exact = true,
                                             .entry = list_entry,
                                             .owner = list});
}

void queue_list_end(struct queue_list *list, const char *error)
{
    if (!list->as_json) {
        if (list->count == 0 && error == NULL)
            fputs("Nothing is pending.\n", list->out);
        return;
    }
    if (list->count == 0)
        begin_list(list);
    fprintf(list->out, "],\n\"pending\": %" PRId64 ", \"ok\": %s", list->count,
            error == NULL ? "true" : "false, \"error\": ");
    if (error != NULL)
        print_json_string(list->out, span_of(error));
    fputs("}\n", list->out);
}

/* ---- Counts by age ---- */

struct shaping {
    json_t *shape;
    struct text last_peer;
    json_t *last_row;
    int64_t now;
};

static void count_entry(void *owner, struct span peer, struct entry *entry)
{
    struct shaping *shaping = owner;
    if (shaping->last_row == NULL || !span_is(peer, shaping->last_peer.data)) {
        text_clear(&shaping->last_peer);
        text_add(&shaping->last_peer, peer.data, peer.length);
        shaping->last_row = json_object_get(shaping->shape, shaping->last_peer.data);
    }
    if (shaping->last_row == NULL) {
        shaping->last_row = json_array();
        for (int i = 0; i < AGE_BUCKETS; i++)
            json_array_append_new(shaping->last_row, json_integer(0));
        json_object_set_new(shaping->shape, shaping->last_peer.data, shaping->last_row);
    }
    size_t bucket = 0;
    while (bucket < AGE_BUCKETS - 1 && shaping->now - entry->arrived > (FIRST_MINUTES * MINUTE)
                                                                           << bucket)
        bucket++;
    json_t *count = json_array_get(shaping->last_row, bucket);
    json_integer_set(count, json_integer_value(count) + 1);
}

int queue_shape_add(json_t *shape, struct offline where)
{
    struct shaping shaping = {shape, .now = clock_now()};
    int result = offline_walk(where, (struct walk){.entry = count_entry, .owner = &shaping});
    text_free(&shaping.last_peer);
    return result;
}

json_t *queue_shape_reply(json_t *shape)
{
    json_t *peers = json_array(), *bounds = json_array(), *ages;
    const char *name;
    json_object_foreach(shape, name, ages)
    {
        json_int_t total = 0;
        size_t place = json_array_size(peers);
        for (size_t i = 0; i < AGE_BUCKETS; i++)
            total += json_integer_value(json_array_get(ages, i));
        while (place > 0 && field_integer(json_array_get(peers, place - 1), "pending") < total)
            place--;
        json_array_insert_new(
            peers, place, json_pack("{ss sI sO}", "name", name, "pending", total, "by_age", ages));
    }
    for (int i = 0; i < AGE_BUCKETS - 1; i++)
        json_array_append_new(bounds, json_integer(FIRST_MINUTES << i));
    json_decref(shape);
    return json_pack("{sb so so}", "ok", true, "age_minutes", bounds, "peers", peers);
}

static void add_shape_row(const char *name, int width, const double *counts, struct text *out)
{
    char cell[CELL_SIZE];
    text_format(out, "%-*s %5s", width, name, layout_count(cell, counts[AGE_BUCKETS], 5));
    for (int i = 0; i < AGE_BUCKETS; i++)
        text_format(out, " %*s", i + 1 < AGE_BUCKETS ? 4 : 5, layout_count(cell, counts[i], 4));
    text_add_string(out, "\n");
}

void queue_shape_display(const json_t *reply, struct text *out)
{
    const json_t *peers = json_object_get(reply, "peers"), *peer;
    size_t index;
    int width = (int)strlen("PEER / MINUTES");
    double totals[AGE_BUCKETS + 1] = {0};
    struct text rows = {0};
    json_array_foreach(peers, index, peer) width =
        (int)max64(width, (int64_t)strlen(field_text(peer, "name")));
    json_array_foreach(peers, index, peer)
    {
        double counts[AGE_BUCKETS + 1] = {[AGE_BUCKETS] = field_number(peer, "pending")};
        for (size_t i = 0; i < AGE_BUCKETS; i++)
            counts[i] = json_number_value(json_array_get(json_object_get(peer, "by_age"), i));
        for (size_t i = 0; i <= AGE_BUCKETS; i++)
            totals[i] += counts[i];
        add_shape_row(field_text(peer, "name"), width, counts, &rows);
    }
    text_format(out, "%-*s %5s", width, "PEER / MINUTES", "ALL");
    for (int i = 0; i < AGE_BUCKETS - 1; i++)
        text_format(out, " %4d", FIRST_MINUTES << i);
    text_format(out, " %d+\n", FIRST_MINUTES << (AGE_BUCKETS - 2));
    add_shape_row("TOTAL", width, totals, out);
    text_add(out, rows.data, rows.length);
    text_free(&rows);
}

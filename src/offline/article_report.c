#include "outfeed/offline/article_report.h"

#include "outfeed/config/peer_name.h"
#include "outfeed/offline/queue_report.h"
#include "outfeed/record/segments.h"
#include "outfeed/report/layout.h"
#include "outfeed/report/result.h"

#include <ctype.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

static json_t *new_row(const char *peer, const char *outcome, const char *reason)
{
    return json_pack("{so ss so}", "peer", field_printable(peer), "outcome", outcome, "reason",
                     reason[0] != '\0' ? field_printable(reason) : json_null());
}

static const json_t *find_status(const json_t *peers, struct span name)
{
    const json_t *peer;
    size_t index;
    json_array_foreach(peers, index, peer)
    {
        if (span_is_nocase(name, field_text(peer, "name")))
            return peer;
    }
    return NULL;
}

static void explain_wait(const struct entry *entry, const json_t *status, struct text *why)
{
    const char *state = field_text(status, "state");
    if (json_is_string(json_object_get(status, "pause_reason")))
        text_format(why, "the peer is paused: %s", field_text(status, "pause_reason"));
    else if (status == NULL || strcmp(state, "stopped") == 0)
        text_add_string(why, "the daemon is down");
    else if (strcmp(state, "down") == 0)
        text_format(why, "the peer is down: %s", field_text(status, "last_error"));
    else if (entry->deferrals == 0)
        text_add_string(why, field_text(status, "reason")[0] != '\0'
                                 ? field_text(status, "reason")
                                 : "it is on offer, or waits its turn");
    if (entry->deferrals > 0)
        text_format(why, "%sthe peer has deferred it %u time%s", why->length > 0 ? "; " : "",
                    entry->deferrals, entry->deferrals == 1 ? "" : "s");
}

static void look_at_entry(void *owner, struct span peer, struct entry *entry)
{
    struct article_report *search = owner;
    if (!span_is(entry_id(entry), search->id))
        return;
    const json_t *status = find_status(search->peers, peer);
    char *key = span_lower(peer), *name = memory_substring(peer.data, peer.length);
    if (json_object_get(search->rows, key) == NULL ||
        (status != NULL &&
         entry->deferrals >= field_integer(json_object_get(search->rows, key), "deferrals"))) {
        struct text why = {0};
        double next_try = status != NULL ? queue_next_try(entry, status) : -1;
        explain_wait(entry, status, &why);
        json_t *row = new_row(name, "pending", why.data);
        json_object_update_new(
            row, json_pack("{sf sf si so}", "time", (double)entry->arrived / SECOND, "age_seconds",
                           (double)later(clock_now() - entry->arrived, 0) / SECOND, "deferrals",
                           entry->deferrals, "next_try_seconds",
                           next_try >= 0 ? json_real(next_try) : json_null()));
        json_object_set_new(search->rows, key, row);
        text_free(&why);
    }
    free(name);
    free(key);
}

int article_report_look_at_pending(struct article_report *search, struct offline where,
                                   const json_t *status)
{

    search->peers = json_object_get(status, "peers");
    return offline_walk(where, (struct walk){.entry = look_at_entry, .owner = search});
}

/* An entry may have been settled since it was seen. And after a crash a peer refuses what it has
 * accepted, which is no news. */
static bool supersedes(const struct article_report *search, const struct recorded *recorded,
                       const json_t *row)
{
    if (strcmp(field_text(row, "outcome"), "pending") == 0)
        return recorded->time >= search->began - SECOND &&
               (double)recorded->time / SECOND >= field_number(row, "time") - 0.002;
    return row == NULL || recorded->outcome != COUNT_REFUSED ||
           (strcmp(field_text(row, "outcome"), "accepted") != 0 &&
            strcmp(field_text(row, "outcome"), "rejected") != 0);
}

static void take_outcome(void *owner, const struct recorded *recorded)
{
    struct article_report *search = owner;
    char *key = span_lower(span_of(recorded->peer));
    if (peer_name_is_valid(span_of(key)) &&
        supersedes(search, recorded, json_object_get(search->rows, key))) {
        json_t *row = new_row(recorded->peer, count_names[recorded->outcome], recorded->words);
        json_object_update_new(row, json_pack("{sf sf}", "time", (double)recorded->time / SECOND,
                                              "delay_seconds", (double)recorded->delay / SECOND));
        json_object_set_new(search->rows, key, row);
    }
    free(key);
}

void article_report_look_at_record(struct article_report *search, const char *directory)
{
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return;
    int64_t first = segments_search(fd, span_of(search->id), take_outcome, search);
    search->reach = first != NEVER ? later(search->reach, first) : search->reach;
    close(fd);
}

json_t *article_report_reply(struct article_report *search)
{
    json_t *rows = json_array(), *row;
    const char *key;
    json_object_foreach(search->rows, key, row)
    {
        size_t place = json_array_size(rows);
        while (place > 0 &&
               strcasecmp(field_text(json_array_get(rows, place - 1), "peer"), key) > 0)
            place--;
        json_array_insert(rows, place, row);
    }
    json_decref(search->rows);
    json_t *reply = json_array_size(rows) > 0
                        ? json_pack("{sb}", "ok", true)
                        : result_failure("%s is not pending, and is not in the record", search->id);
    json_object_update_new(
        reply,
        json_pack("{so so so}", "id", field_printable(search->id), "peers", rows, "record_since",
                  search->reach > 0 ? json_integer(search->reach / SECOND) : json_null()));
    return reply;
}

static void add_row(const json_t *row, int width, struct text *out)
{
    char date[CELL_SIZE], cell[CELL_SIZE];
    const json_t *next_try = json_object_get(row, "next_try_seconds");
    layout_delay(cell, field_number(row, next_try != NULL ? "age_seconds" : "delay_seconds"));
    text_format(out, "%-*s %-8s %s %6s", width, field_text(row, "peer"), field_text(row, "outcome"),
                layout_date(date, (int64_t)field_number(row, "time")), cell);
    if (field_text(row, "reason")[0] != '\0')
        text_format(out, "  %s", field_text(row, "reason"));
    if (json_number_value(next_try) > 0)
        text_format(out, "; next try in %s", layout_duration(cell, json_number_value(next_try)));
    else if (json_is_number(next_try))
        text_add_string(out, "; next try now");
    text_add_string(out, "\n");
}

void article_report_display(const json_t *reply, struct text *out)
{
    const json_t *rows = json_object_get(reply, "peers"), *row;
    size_t index;
    int width = (int)strlen("PEER");
    char date[CELL_SIZE];
    json_array_foreach(rows, index, row) width =
        (int)max64(width, (int64_t)strlen(field_text(row, "peer")));
    if (json_array_size(rows) > 0)
        text_format(out, "%-*s %-8s %-19s %6s  %s\n", width, "PEER", "OUTCOME", "WHEN", "AFTER",
                    "WHY");
    json_array_foreach(rows, index, row) add_row(row, width, out);
    if (field_integer(reply, "record_since") > 0)
        text_format(out, "The record reaches back to %s.\n",
                    layout_date(date, field_integer(reply, "record_since")));
    else if (rows != NULL)
        text_add_string(out, "The record is empty.\n");
}

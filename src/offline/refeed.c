#include "outfeed/offline/refeed.h"

#include "outfeed/inn/history.h"
#include "outfeed/inn/inn.h"
#include "outfeed/offline/appender.h"
#include "outfeed/offline/lookup.h"
#include "outfeed/offline/sorter.h"
#include "outfeed/report/layout.h"
#include "outfeed/report/meter.h"
#include "outfeed/report/result.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    LINES_A_REDRAW = 1024,
    FIELDS_SIZE = sizeof " t=1234567890123 o=1 k=1\n",
};

struct refeeding {
    const struct refeed_order *order;
    struct sorter *sorter;
    struct meter meter;
    struct appender appender;
    int sorter_error;
    int64_t room;

    int64_t listed, pruned, damaged; /* lines of history */
    int64_t wanted, bytes, gone, unreadable, omitted[OMISSIONS];
    char *unreadable_cause;
};

static bool list_article(void *owner, enum history_line_kind kind, const struct history_line *line)
{
    struct refeeding *refeeding = owner;
    refeeding->damaged += kind == HISTORY_LINE_DAMAGED;
    if (line->arrived < refeeding->order->since || line->arrived >= refeeding->order->until)
        return true;
    refeeding->pruned += kind == HISTORY_LINE_PRUNED;
    if (kind != HISTORY_LINE_STORED)
        return true;

    refeeding->sorter_error = sorter_add(refeeding->sorter, line);
    if (refeeding->listed++ % LINES_A_REDRAW == 0)
        meter_show(&refeeding->meter, "reading history", refeeding->listed, 0);
    return refeeding->sorter_error == 0;
}

static void queue(struct refeeding *refeeding, const struct lookup *lookup)
{
    const struct refeed_order *order = refeeding->order;
    if (!order->is_dry_run)
        refeeding->room -= (int64_t)(TOKEN_SIZE + lookup->id.length + FIELDS_SIZE);
    if (refeeding->room < 0)
        return;

    refeeding->wanted++;
    refeeding->bytes += (int64_t)lookup->fetch.bytes.length;
    if (!order->is_dry_run)
        appender_add(&refeeding->appender, &(struct line){.token = text_span(&lookup->token),
                                                          .id = lookup->id,
                                                          .arrived = clock_now(),
                                                          .is_refeed = true,
                                                          .keeps_order = order->keeps_order});
}

static void consider(struct refeeding *refeeding, const struct history_line *line)
{
    struct text token = {0};
    struct lookup lookup = {0};
    token_format(&line->token, &token);
    enum spool_result result = lookup_by_token(&lookup, token.data, &line->key);
    if (result == SPOOL_FOUND) {
        enum omission omission =
            entitlement_judge(refeeding->order->entitlement, lookup.fetch.bytes);
        if (omission == OMITTED_NOT)
            queue(refeeding, &lookup);
        else
            refeeding->omitted[omission]++;
    } else if (result != SPOOL_NOT_NOW) {
        refeeding->gone++;
    } else if (refeeding->unreadable++ == 0) {
        refeeding->unreadable_cause = memory_string(lookup.fetch.cause.data);
    }
    lookup_free(&lookup);
    text_free(&token);
}

static void read_articles(struct refeeding *refeeding)
{
    struct arrival arrival;
    for (int64_t done = 0;
         refeeding->sorter_error == 0 && refeeding->appender.error == 0 && refeeding->room >= 0;) {
        int result = sorter_next(refeeding->sorter, &arrival);
        if (result <= 0) {
            refeeding->sorter_error = result;
            break;
        }
        consider(refeeding, &arrival.line);
        meter_show(&refeeding->meter, "reading articles", ++done, refeeding->listed);
    }
}

/* ---- The result ---- */

static void summarise(const struct refeeding *refeeding, struct text *out)
{
    const struct refeed_order *order = refeeding->order;
    char cell[CELL_SIZE];
    text_format(out,
                "%s %" PRId64 " articles for %s, of %" PRId64 " bytes (%s); %" PRId64
                " more are gone from the spool",
                order->is_dry_run ? "would queue" : "queued",
                order->is_dry_run ? refeeding->wanted : refeeding->appender.saved, order->peer,
                refeeding->bytes, layout_count(cell, (double)refeeding->bytes, 4), refeeding->gone);
}

static void add_details(const struct refeeding *refeeding, json_t *result)
{
    const struct ring *own_notes = &refeeding->order->entitlement->notes;
    json_t *left_out = json_object(), *notes = json_array();
    for (enum omission omission = 0; omission < OMISSIONS; omission++) {
        int64_t count = refeeding->omitted[omission];
        if (count == 0)
            continue;
        json_object_set_new(left_out, omission_name(omission), json_integer(count));
        json_array_append_new(
            notes, json_sprintf("%" PRId64 " left out %s", count, omission_words(omission)));
    }
    if (refeeding->pruned > 0)
        json_array_append_new(
            notes, json_sprintf("%" PRId64 " passed over, as prunehistory has blanked their lines",
                                refeeding->pruned));
    if (refeeding->damaged > 0)
        json_array_append_new(
            notes,
            json_sprintf("%" PRId64 " damaged lines of history passed over", refeeding->damaged));
    for (size_t i = 0; i < own_notes->count; i++)
        json_array_append_new(notes, field_printable(pointers_at(own_notes, i)));

    json_object_update_new(
        result,
        json_pack("{sI sI sI sI sI sI sI so so}", "articles", (json_int_t)refeeding->wanted,
                  "bytes", (json_int_t)refeeding->bytes, "queued",
                  (json_int_t)refeeding->appender.saved, "gone", (json_int_t)refeeding->gone,
                  "unreadable", (json_int_t)refeeding->unreadable, "pruned",
                  (json_int_t)refeeding->pruned, "damaged", (json_int_t)refeeding->damaged,
                  "left_out", left_out, "notes", notes));
}

static json_t *make_result(const struct refeeding *refeeding, const char *scratch)
{
    struct text summary = {0};
    summarise(refeeding, &summary);
    int error =
        refeeding->appender.error != 0 ? refeeding->appender.error : refeeding->sorter_error;

    json_t *result;
    if (error != 0)
        result =
            result_failure("cannot write to %s: %s; %s", scratch, strerror(-error), summary.data);
    else if (refeeding->room < 0)
        result = result_failure("the rest would pass the peer's backlog-limit, so raise that, or "
                                "go on later with --since; %s",
                                summary.data);
    else if (refeeding->unreadable > 0)
        result = result_failure("%" PRId64 " articles could not be read (%s); %s",
                                refeeding->unreadable, refeeding->unreadable_cause, summary.data);
    else
        result = result_success("%s", summary.data);
    add_details(refeeding, result);
    text_free(&summary);
    return result;
}

json_t *refeed_run(const struct refeed_order *order)
{
    if (!inn()->present)
        return result_failure("cannot read INN's history: there is no inn.conf; set INNCONF");
    if (!history_has_text())
        return result_failure("cannot walk a history whose hismethod is %s, only hisv6; resend "
                              "takes ids with any method",
                              inn()->hismethod);

    const char *scratch = order->is_dry_run ? "/var/tmp" : order->directory;
    struct refeeding refeeding = {order, sorter_new(scratch), .room = order->room};
    if (!order->is_dry_run)
        appender_open(&refeeding.appender, order->directory, order->peer);

    char *path = history_path();
    int error = refeeding.appender.error == 0 ? history_walk(path, list_article, &refeeding) : 0;
    meter_end(&refeeding.meter);
    if (error == 0)
        read_articles(&refeeding);
    meter_end(&refeeding.meter);
    appender_close(&refeeding.appender);

    json_t *result =
        error == 0 ? make_result(&refeeding, scratch)
                   : result_failure("cannot read INN's history: %s: %s", path, strerror(-error));
    sorter_free(refeeding.sorter);
    free(refeeding.unreadable_cause);
    free(path);
    return result;
}

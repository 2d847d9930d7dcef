#include "outfeed/offline/refeed.h"

#include "outfeed/inn/history.h"
#include "outfeed/inn/pattern.h"
#include "outfeed/offline/export.h"
#include "outfeed/offline/sorter.h"
#include "outfeed/report/layout.h"
#include "outfeed/report/meter.h"
#include "outfeed/report/result.h"
#include "outfeed/spool/spool.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    ENTRIES_A_WRITE = 1024,
    FIELDS_SIZE = sizeof " t=1234567890123 o=1\n",
};

struct refeeding {
    const struct refeed_order *order;
    struct sorter *sorter;
    struct meter meter;
    int error;

    struct store *store;
    struct backlog *backlog;
    struct ring entries;
    int64_t listed, looked_at, wanted, queued, bytes, gone, unreadable, room;
    char *unreadable_cause;
};

static bool list_article(void *owner, int64_t arrived, const struct storage_token *token)
{
    struct refeeding *refeeding = owner;
    if (arrived < refeeding->order->since || arrived >= refeeding->order->until)
        return true;
    refeeding->error = sorter_add(refeeding->sorter, arrived, token);
    if (refeeding->listed++ % ENTRIES_A_WRITE == 0)
        meter_show(&refeeding->meter, "reading history", refeeding->listed, 0);
    return refeeding->error == 0;
}

/* Xref has the groups that it is filed in here, which for a control message are not its own. */
static bool is_wanted(const char *patterns, struct span article)
{
    if (patterns == NULL)
        return true;
    struct span groups = article_whole_header(article, "Xref");
    if (span_word(&groups).length == 0)
        groups = article_whole_header(article, "Newsgroups");
    return pattern_wants(patterns, groups);
}

static void save(struct refeeding *refeeding)
{
    size_t count = refeeding->entries.count;
    if (refeeding->error == 0 && count > 0)
        refeeding->error =
            backlog_append(refeeding->backlog, BACKLOG_WAITING, &refeeding->entries, count);
    refeeding->queued += (int64_t)(count - refeeding->entries.count);
}

static void queue(struct refeeding *refeeding, const char *token, struct span id)
{
    refeeding->room -= (int64_t)(TOKEN_SIZE + id.length + FIELDS_SIZE);
    if (refeeding->room < 0)
        return;
    entries_push(&refeeding->entries, entry_new(&(struct line){.token = span_of(token),
                                                               .id = id,
                                                               .arrived = clock_now(),
                                                               .is_refeed = true},
                                                HOME_JOURNAL, 0));
    if (refeeding->entries.count >= ENTRIES_A_WRITE)
        save(refeeding);
}

static void look_at(struct refeeding *refeeding, const struct arrival *arrival)
{
    struct text token = {0};
    token_format(&arrival->token, &token);
    struct fetch fetch = {.token = token.data, .id = span_of(""), .arrived = arrival->time};
    enum spool_result result = spool_read(&fetch);
    struct span id =
        result == SPOOL_FOUND ? article_header(fetch.bytes, "Message-ID") : span_of("");
    if (result == SPOOL_NOT_NOW && refeeding->unreadable++ == 0)
        refeeding->unreadable_cause = memory_string(fetch.cause.data);
    refeeding->gone += result != SPOOL_NOT_NOW && !line_is_id(id);
    if (line_is_id(id) && is_wanted(refeeding->order->groups, fetch.bytes)) {
        refeeding->wanted++;
        refeeding->bytes += (int64_t)fetch.bytes.length;
        if (refeeding->backlog != NULL)
            queue(refeeding, token.data, id);
    }
    fetch_free(&fetch);
    text_free(&token);
}

static void read_articles(struct refeeding *refeeding)
{
    struct arrival arrival;
    for (int result; refeeding->error == 0 && refeeding->room >= 0 &&
                     (result = sorter_next(refeeding->sorter, &arrival)) != 0;) {
        if (result < 0)
            refeeding->error = result;
        else
            look_at(refeeding, &arrival);
        meter_show(&refeeding->meter, "reading articles", ++refeeding->looked_at,
                   refeeding->listed);
    }
    if (refeeding->backlog != NULL)
        save(refeeding);
}

static json_t *make_reply(const struct refeeding *refeeding)
{
    const struct refeed_order *order = refeeding->order;
    char cell[CELL_SIZE],
        *counts = memory_format("%s %" PRId64 " articles for %s, of %" PRId64
                                " bytes (%s); %" PRId64 " more are gone from the spool",
                                order->is_dry_run ? "would queue" : "queued",
                                order->is_dry_run ? refeeding->wanted : refeeding->queued,
                                order->peer, refeeding->bytes,
                                layout_count(cell, (double)refeeding->bytes, 4), refeeding->gone);
    json_t *reply;
    if (refeeding->error != 0)
        reply = result_failure("cannot write to %s: %s; %s", order->directory,
                               strerror(-refeeding->error), counts);
    else if (refeeding->room < 0)
        reply = result_failure("the rest would pass the peer's backlog-limit, so raise that, or "
                               "go on later with --since; %s",
                               counts);
    else if (refeeding->unreadable > 0)
        reply = result_failure("%" PRId64 " articles could not be read (%s); %s",
                               refeeding->unreadable, refeeding->unreadable_cause, counts);
    else
        reply = result_success("%s", counts);
    json_object_update_new(
        reply,
        json_pack("{sI sI sI sI sI}", "articles", (json_int_t)refeeding->wanted, "bytes",
                  (json_int_t)refeeding->bytes, "queued", (json_int_t)refeeding->queued, "gone",
                  (json_int_t)refeeding->gone, "unreadable", (json_int_t)refeeding->unreadable));
    free(counts);
    return reply;
}

json_t *refeed_run(const struct refeed_order *order)
{
    struct refeeding refeeding = {
        order, sorter_new(order->is_dry_run ? "/var/tmp" : order->directory), .room = order->room};
    if (!order->is_dry_run &&
        (refeeding.error = store_open(order->directory, &refeeding.store)) == 0)
        refeeding.backlog = backlog_new(refeeding.store, order->peer);
    bool has_history =
        refeeding.error != 0 || history_walk(list_article, &refeeding) || refeeding.error != 0;
    meter_end(&refeeding.meter);
    if (has_history)
        read_articles(&refeeding);
    meter_end(&refeeding.meter);
    int synced = refeeding.backlog != NULL ? export_finish(refeeding.store, refeeding.backlog) : 0;
    refeeding.error = refeeding.error != 0 ? refeeding.error : synced;

    json_t *reply =
        has_history ? make_reply(&refeeding) : result_failure("cannot read INN's history");
    entries_free(&refeeding.entries);
    sorter_free(refeeding.sorter);
    free(refeeding.unreadable_cause);
    return reply;
}

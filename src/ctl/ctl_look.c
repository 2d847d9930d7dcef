#include "outfeed/ctl/ctl_look.h"

#include "outfeed/config/duration.h"
#include "outfeed/config/keys.h"
#include "outfeed/instance/mismatch.h"
#include "outfeed/offline/queue_report.h"
#include "outfeed/queue/store.h"
#include "outfeed/recover/abandoned_directories.h"
#include "outfeed/report/display.h"
#include "outfeed/report/health.h"
#include "outfeed/report/result.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

/* --watch asks innd no more often than this. */
#define INND_PERIOD (30 * SECOND)

/* ---- status ---- */

static void add_abandoned(const struct ctl *ctl, json_t *daemon)
{
    const struct setup *setup = instances_at(&ctl->instances.all, 0)->setup;
    struct ring abandoned = {0};
    struct text note = {0};
    struct newsfeeds *newsfeeds = sites_load();
    if (setup->backlog_directory != NULL)
        abandoned_find(setup->backlog_directory, newsfeeds, false, &abandoned);
    for (size_t i = 0; i < abandoned.count; i++) {
        const char *directory =
            ((struct abandoned_directory *)pointers_at(&abandoned, i))->directory;
        if (abandoned_hold_articles(directory) && !store_is_in_use(directory, NULL))
            text_format(&note, "%s%s", note.length > 0 ? " and " : "articles wait in ", directory);
    }
    if (note.length > 0) {
        text_add_string(&note, "; an outfeed that has their peers takes them over when it runs");
        json_object_set_new(daemon, "stranded", field_printable(note.data));
    }
    text_free(&note);
    abandoned_free(&abandoned);
    newsfeeds_free(newsfeeds);
}

json_t *ctl_find_mismatches(struct ctl *ctl)
{
    struct newsfeeds *newsfeeds = sites_load();
    struct ring found = {0};
    json_t *list = json_array();
    if (clock_now() >= ctl->innd_asked + INND_PERIOD) {
        pointers_free(&ctl->innd_mismatches);
        mismatch_find_in_innd(newsfeeds, &ctl->innd_mismatches);
        ctl->innd_asked = clock_now();
    }
    for (size_t i = 0; i < ctl->innd_mismatches.count; i++)
        json_array_append_new(list, field_printable(pointers_at(&ctl->innd_mismatches, i)));
    mismatch_find_idle_entries(newsfeeds, &found);
    mismatch_find_unread_edit(newsfeeds, instances_at(&ctl->meant, 0)->setup, &found);
    for (size_t i = 0; i < found.count; i++)
        json_array_append_new(list, field_printable(pointers_at(&found, i)));
    pointers_free(&found);
    newsfeeds_free(newsfeeds);
    return list;
}

/* An error in the file is told of as such. */
static void add_unread_config(const struct setup *setup, json_t *daemon)
{
    int64_t read = field_integer(daemon, "config_modified");
    if (read == 0 || read == setup->config_modified / MILLISECOND || setup->config_modified == 0 ||
        setup->settings->report.errors > 0 ||
        strcmp(setup->config, field_text(daemon, "config")) != 0)
        return;
    json_object_update_missing_new(daemon, json_pack("{s[]}", "not_in_effect"));
    json_array_append_new(
        json_object_get(daemon, "not_in_effect"),
        json_sprintf("%s has changed since outfeed read it; run `ctloutfeed reload`",
                     field_text(daemon, "config")));
}

/* What concerns the whole server goes with the first. */
static json_t *gather_statuses(struct ctl *ctl, const char *peer,
                               const struct thresholds *thresholds)
{
    struct ring found = {0};
    json_t *statuses = ctl_statuses(ctl, peer, &found),
           *daemon = json_object_get(json_array_get(statuses, 0), "daemon");
    if (peer == NULL)
        add_abandoned(ctl, daemon);
    json_object_set_new(daemon, "not_in_effect", ctl_find_mismatches(ctl));
    for (size_t i = 0; i < found.count; i++)
        add_unread_config(instances_at(&found, i)->setup,
                          json_object_get(json_array_get(statuses, i), "daemon"));
    for (size_t i = 0; i < json_array_size(statuses); i++)
        troubles_add(json_array_get(statuses, i), thresholds);
    ring_free(&found);
    return statuses;
}

/* The fields of one instance stand where they always have: the usual one's if it runs, or else the
 * only one's that does. Failing that, "peers" has those of all. */
static json_t *combine(json_t *statuses)
{
    json_t *status, *peers = json_array(), *chosen = json_array_get(statuses, 0);
    size_t index, running = 0;
    bool usual_runs = field_flag(chosen, "running") &&
                      field_text(json_object_get(chosen, "daemon"), "instance")[0] == '\0';
    json_array_foreach(statuses, index, status)
    {
        json_array_extend(peers, json_object_get(status, "peers"));
        if (field_flag(status, "running") && running++ == 0 && !usual_runs)
            chosen = status;
    }
    json_t *reply = json_copy(chosen);
    if (!usual_runs && running != 1)
        json_object_set(reply, "peers", peers);
    json_object_set(reply, "instances", statuses);
    json_decref(peers);
    return reply;
}

json_t *ctl_status(struct ctl *ctl)
{
    json_t *statuses = gather_statuses(ctl, ctl->arguments[0], &default_thresholds);
    json_t *reply = json_array_size(statuses) == 1 ? json_incref(json_array_get(statuses, 0))
                                                   : combine(statuses);
    json_decref(statuses);
    return reply;
}

void ctl_show_status(const json_t *reply, struct text *out)
{
    if (json_object_get(reply, "peers") != NULL || json_object_get(reply, "instances") != NULL)
        display_status(reply, out);
    else
        display_daemon_remarks(reply, display_add_line, out);
}

/* ---- health ---- */

/* A count or a size is read as a key of that type would be. Returns NULL, or what is wrong. */
static const char *read_threshold(const char *text, enum key_type type, double *threshold)
{
    if (type == KEY_REAL) {
        char *end;
        *threshold = strtod(text, &end);
        bool is_whole = end != text && end[*end == '%'] == '\0';
        return is_whole && *threshold >= 0 && *threshold <= 100
                   ? NULL
                   : "expected a percentage from 0 to 100";
    }
    int64_t number = 0;
    char *value = memory_string(text);
    const char *fault = NULL;
    if (type == KEY_DURATION)
        fault = duration_parse(text, &number);
    else if (!key_parse(&(struct key){.name = "", .type = type}, value, &number))
        fault = type == KEY_SIZE ? "expected a size such as 500M" : "expected a count";
    *threshold = (double)number / (type == KEY_DURATION ? (double)SECOND : 1);
    free(value);
    return fault;
}

json_t *ctl_health(struct ctl *ctl)
{
    struct thresholds thresholds = default_thresholds;
    const struct {
        enum ctl_flag flag;
        enum key_type type;
        double *threshold;
    } flags[] = {
        {FLAG_WARNING_AGE, KEY_DURATION, &thresholds.age.warning},
        {FLAG_CRITICAL_AGE, KEY_DURATION, &thresholds.age.critical},
        {FLAG_WARNING_PENDING, KEY_COUNT, &thresholds.pending.warning},
        {FLAG_CRITICAL_PENDING, KEY_COUNT, &thresholds.pending.critical},
        {FLAG_WARNING_FREE, KEY_SIZE, &thresholds.free.warning},
        {FLAG_CRITICAL_FREE, KEY_SIZE, &thresholds.free.critical},
        {FLAG_WARNING_LOSS, KEY_REAL, &thresholds.loss.warning},
        {FLAG_CRITICAL_LOSS, KEY_REAL, &thresholds.loss.critical},
        {FLAG_DOWN_FOR, KEY_DURATION, &thresholds.down},
    };
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        const char *text = ctl->flags[flags[i].flag],
                   *fault = text != NULL ? read_threshold(text, flags[i].type, flags[i].threshold)
                                         : NULL;
        if (fault != NULL)
            return ctl_misuse("the threshold %.60s: %s", text, fault);
    }

    json_t *statuses = gather_statuses(ctl, NULL, &thresholds),
           *reply = health_judge(statuses, &thresholds);
    json_decref(statuses);
    return reply;
}

void ctl_show_health(const json_t *reply, struct text *out)
{
    text_format(out, "%s\n", field_text(reply, "line"));
}

/* ---- queue ---- */

static int list_entries(void *list, struct offline where, const json_t *status)
{
    return queue_list_add(list, where, json_array_get(json_object_get(status, "peers"), 0));
}

static int count_entries(void *shape, struct offline where, const json_t *status)
{
    (void)status;
    return queue_shape_add(shape, where);
}

json_t *ctl_queue(struct ctl *ctl)
{
    if (ctl->count == 0) {
        json_t *shape = json_object(), *failure = ctl_visit_files(ctl, NULL, count_entries, shape),
               *reply = queue_shape_reply(shape);
        if (failure != NULL)
            json_decref(reply);
        return failure != NULL ? failure : reply;
    }
    signal(SIGPIPE, SIG_DFL); /* so that `| head` ends it */
    struct queue_list list = {.out = stdout, .as_json = ctl->json};
    json_t *reply = ctl_visit_files(ctl, ctl->arguments[0], list_entries, &list);
    queue_list_end(&list, reply != NULL ? field_text(reply, "error") : NULL);
    if (reply == NULL)
        reply = json_pack("{sb}", "ok", true);
    json_object_set_new(reply, "printed", json_true());
    return reply;
}

void ctl_show_queue(const json_t *reply, struct text *out)
{
    if (json_object_get(reply, "age_minutes") != NULL)
        queue_shape_display(reply, out);
}

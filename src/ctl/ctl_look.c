#include "outfeed/ctl/ctl_look.h"

#include "outfeed/config/keys.h"
#include "outfeed/inn/version.h"
#include "outfeed/offline/article_report.h"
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

/* What concerns the whole server goes with the first. */
static json_t *gather_statuses(struct ctl *ctl, const char *peer)
{
    struct ring found = {0};
    struct text warning = {0};
    json_t *statuses = ctl_statuses(ctl, peer, &found),
           *daemon = json_object_get(json_array_get(statuses, 0), "daemon");
    if (peer == NULL && inn_is_newer(&warning))
        json_object_set_new(daemon, "inn_warning", field_printable(warning.data));
    if (peer == NULL)
        add_abandoned(ctl, daemon);
    text_free(&warning);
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
    json_t *statuses = gather_statuses(ctl, ctl->arguments[0]);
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

/* Each is read as a key of that type would be. */
static bool read_threshold(const struct ctl *ctl, enum ctl_flag flag, enum key_type type,
                           double *threshold)
{
    int64_t number = 0;
    char *value = memory_string(ctl->flags[flag] != NULL ? ctl->flags[flag] : "0");
    bool is_valid = key_parse(&(struct key){.name = "", .type = type}, value, &number);
    if (ctl->flags[flag] != NULL)
        *threshold = (double)number / (type == KEY_DURATION ? (double)SECOND : 1);
    free(value);
    return is_valid;
}

json_t *ctl_health(struct ctl *ctl)
{
    struct thresholds thresholds = {.age = {HEALTH_WARNING_AGE, HEALTH_CRITICAL_AGE},
                                    .pending = {0, 0},
                                    .free = {100 * 0x1p20, 10 * 0x1p20}};
    bool is_valid = read_threshold(ctl, FLAG_DOWN_FOR, KEY_DURATION, &thresholds.down);
    for (unsigned i = 0; i < 2; i++) {
        is_valid &= read_threshold(ctl, FLAG_WARNING_AGE + i, KEY_DURATION, &thresholds.age[i]);
        is_valid &=
            read_threshold(ctl, FLAG_WARNING_PENDING + i, KEY_COUNT, &thresholds.pending[i]);
        is_valid &= read_threshold(ctl, FLAG_WARNING_FREE + i, KEY_SIZE, &thresholds.free[i]);
    }
    if (!is_valid)
        return ctl_misuse(
            "expected a time such as 90m, a count, or a size such as 500M as a threshold");
    json_t *statuses = gather_statuses(ctl, NULL), *reply = health_judge(statuses, &thresholds);
    json_decref(statuses);
    return reply;
}

void ctl_show_health(const json_t *reply, struct text *out)
{
    text_format(out, "%s\n", field_text(reply, "line"));
}

/* ---- queue and article ---- */

/* Instances that share a directory have the same files, but for a link's in pathoutgoing. */
static bool has_files_of_earlier(const json_t *statuses, const struct ring *found, size_t index)
{
    const char *directory =
        field_text(json_object_get(json_array_get(statuses, index), "daemon"), "backlog_directory");
    for (size_t i = 0; i < index && instances_at(found, index)->setup->role.sole_peer == NULL;
         i++) {
        if (instances_at(found, i)->setup->role.sole_peer == NULL &&
            strcmp(directory, field_text(json_object_get(json_array_get(statuses, i), "daemon"),
                                         "backlog_directory")) == 0)
            return true;
    }
    return false;
}

/* Returns NULL, or the reply that says why not all could be read. */
static json_t *visit_files(struct ctl *ctl, const char *peer,
                           int (*visit)(void *owner, struct offline where, const json_t *status),
                           void *owner)
{
    struct ring found = {0};
    json_t *statuses = ctl_statuses(ctl, peer, &found), *failure = NULL;
    for (size_t i = 0; i < found.count; i++)
        ctl_sync(ctl, instances_at(&found, i));
    for (size_t i = 0; i < found.count && failure == NULL; i++) {
        json_t *status = json_array_get(statuses, i);
        struct offline where = instance_files(&ctl->instances, instances_at(&found, i), status);
        int result =
            json_object_get(status, "peers") != NULL && !has_files_of_earlier(statuses, &found, i)
                ? visit(owner, where, status)
                : 0;
        if (json_object_get(status, "peers") == NULL)
            failure = json_incref(status);
        else if (result < 0)
            failure = result_failure(
                "cannot read the backlog in %s: %s", where.directory,
                result == -EAGAIN ? "its files change too fast; pause the peer, and try again"
                                  : strerror(-result));
    }
    if (found.count == 0)
        failure = result_no_such_peer(peer);
    ring_free(&found);
    json_decref(statuses);
    return failure;
}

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
        json_t *shape = json_object(), *failure = visit_files(ctl, NULL, count_entries, shape),
               *reply = queue_shape_reply(shape);
        if (failure != NULL)
            json_decref(reply);
        return failure != NULL ? failure : reply;
    }
    signal(SIGPIPE, SIG_DFL); /* so that `| head` ends it */
    struct queue_list list = {.out = stdout, .as_json = ctl->json};
    json_t *reply = visit_files(ctl, ctl->arguments[0], list_entries, &list);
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

bool ctl_add_id(struct span typed, struct text *id)
{
    size_t start = id->length;
    typed = span_trim(typed);
    bool has_brackets = span_starts(typed, "<");
    text_format(id, "%s%.*s%s", has_brackets ? "" : "<", SPAN_ARGS(typed), has_brackets ? "" : ">");
    return line_is_id(span_after(text_span(id), start));
}

static int look_for_article(void *search, struct offline where, const json_t *status)
{
    return article_report_look_at_pending(search, where, status);
}

/* An instance with nothing pending may have a record all the same. */
static void read_records(struct ctl *ctl, struct article_report *search)
{
    json_t *directories = json_object();
    for (size_t i = 0; i < ctl->meant.count; i++) {
        struct instance *instance = instances_at(&ctl->meant, i);
        json_t *mode =
            instance->socket != NULL ? ctl_ask(ctl, instance, (const char *[]){"mode"}, 1) : NULL;
        const char *directory = instance_files(&ctl->instances, instance, mode).directory;
        ctl_sync(ctl, instance);
        if (directory != NULL)
            json_object_set_new_nocheck(directories, directory, json_true());
        json_decref(mode);
    }
    for (void *place = json_object_iter(directories); place != NULL;
         place = json_object_iter_next(directories, place))
        article_report_look_at_record(search, json_object_iter_key(place));
    json_decref(directories);
}

json_t *ctl_article(struct ctl *ctl)
{
    struct text id = {0};
    json_t *reply = NULL;
    if (ctl_add_id(span_of(ctl->arguments[0]), &id)) {
        struct article_report search = {.id = id.data, .began = clock_now(), .rows = json_object()};
        json_t *failure = visit_files(ctl, NULL, look_for_article, &search);
        read_records(ctl, &search);
        reply = article_report_reply(&search);
        if (failure != NULL)
            json_object_update_new(reply, json_pack("{sb sO}", "ok", false, "error",
                                                    json_object_get(failure, "error")));
        json_decref(failure);
    }
    text_free(&id);
    return reply != NULL ? reply
                         : ctl_misuse("expected a message-id of at most 250 bytes, with no blank");
}

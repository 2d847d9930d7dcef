#include "outfeed/ctl/ctl_change.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/control/commands.h"
#include "outfeed/ctl/client.h"
#include "outfeed/ctl/offline_drop.h"
#include "outfeed/offline/census.h"
#include "outfeed/offline/steer.h"
#include "outfeed/report/result.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    REASON_LIMIT = 200,
    DROP_IDS_LIMIT = 24 * 1024, /* bytes, which the daemon takes in one request */
};

json_t *ctl_take_reason(const struct ctl *ctl, size_t first, struct text *reason)
{
    for (size_t i = first; i < ctl->count; i++)
        text_format(reason, "%s%s", i > first ? " " : "", ctl->arguments[i]);
    return reason->length > 0 && reason->length <= REASON_LIMIT
               ? NULL
               : result_failure("expected a reason of 1 to %d bytes", REASON_LIMIT);
}

/* ---- Several instances, one answer ---- */

static void join_texts(json_t *all, const json_t *reply, const char *key)
{
    const char *before = field_text(all, key), *more = field_text(reply, key);
    if (more[0] != '\0' && strcmp(before, more) != 0)
        json_object_set_new(all, key,
                            json_sprintf("%s%s%s", before, before[0] != '\0' ? "; " : "", more));
}

static void join_lists(json_t *all, const json_t *reply, const char *key)
{
    json_t *more = json_object_get(reply, key);
    if (more != NULL && json_array_extend(json_object_get(all, key), more) < 0)
        json_object_set(all, key, more);
}

/* Takes over both. The first may be NULL. */
static json_t *merge(json_t *all, json_t *reply)
{
    if (all == NULL)
        return reply;
    if (field_flag(all, "not_applicable") != field_flag(reply, "not_applicable")) {
        bool keeps_first = !field_flag(all, "not_applicable");
        json_decref(keeps_first ? reply : all);
        return keeps_first ? all : reply;
    }

    join_texts(all, reply, "message");
    join_texts(all, reply, "error");
    join_lists(all, reply, "changed");
    join_lists(all, reply, "messages");
    if (json_object_get(reply, "dropped") != NULL)
        json_object_set_new(
            all, "dropped",
            json_integer(field_integer(all, "dropped") + field_integer(reply, "dropped")));
    json_object_set_new(all, "ok", json_boolean(json_object_get(all, "error") == NULL));
    json_decref(reply);
    return all;
}

/* A command, as a daemon gets it. */
struct order {
    const char *words[4];
    size_t count;

    /* Carries it out for a daemon that is down. NULL for one that needs the daemon. */
    json_t *(*run_offline)(struct ctl *ctl, const struct order *order, struct instance *instance,
                           const json_t *status);
    struct drop_order drop;
};

/* What it does is logged as the daemon would log it. */
static json_t *run_offline(struct ctl *ctl, const struct order *order, struct instance *instance)
{
    json_t *reply = ctl_become_owner(instance->setup, instance->setup->backlog_directory);
    if (reply != NULL)
        return reply;

    json_t *status = census_status(instance_files(&ctl->instances, instance, NULL),
                                   ctl->flags[FLAG_ALL] != NULL ? NULL : order->words[1]);
    log_to_syslog(instance->setup->settings->syslog_name);
    log_to_stderr(false);
    if (json_object_get(status, "peers") == NULL)
        reply = json_incref(status);
    else if (json_array_size(json_object_get(status, "peers")) == 0 && ctl->flags[FLAG_ALL] == NULL)
        reply = result_not_applicable("there is no peer %s", order->words[1]);
    else
        reply = order->run_offline(ctl, order, instance, status);
    log_to_stderr(true);
    json_decref(status);
    return reply;
}

/* Adds to `all`, which it takes over, and which may be NULL. */
static json_t *tell_each(struct ctl *ctl, const struct ring *found, const struct order *order,
                         json_t *all)
{
    for (size_t i = 0; i < found->count; i++) {
        struct instance *instance = instances_at(found, i);
        json_t *reply = ctl_ask(ctl, instance, order->words, order->count);
        if (ctl_is_down(reply) && order->run_offline != NULL &&
            instance->setup->backlog_directory != NULL) {
            json_decref(reply);
            reply = run_offline(ctl, order, instance);
        } else if (ctl_is_down(reply)) {
            json_object_set_new(reply, "not_applicable", json_true());
        }
        all = merge(all, reply);
    }
    return all != NULL ? all : ctl_explain_absence(ctl, order->words[1]);
}

json_t *ctl_reload(struct ctl *ctl)
{
    return tell_each(ctl, &ctl->meant, &(struct order){{ctl->command}, 1}, NULL);
}

/* ---- pause, go, flush and trace ---- */

static json_t *steer_files(struct ctl *ctl, const struct order *order, struct instance *instance,
                           const json_t *status)
{
    return steer_offline(instance_files(&ctl->instances, instance, NULL),
                         json_object_get(status, "peers"), ctl->flags[FLAG_ALL] != NULL,
                         order->words[2]);
}

json_t *ctl_steer(struct ctl *ctl)
{
    bool is_for_all = ctl->flags[FLAG_ALL] != NULL, is_pause = strcmp(ctl->command, "pause") == 0;
    struct text reason = {0};
    json_t *reply = is_pause ? ctl_take_reason(ctl, !is_for_all, &reason) : NULL;

    struct order order = {{ctl->command, is_for_all ? COMMANDS_ALL_PEERS : ctl->arguments[0]}, 2};
    if (is_pause || ctl->count > 1)
        order.words[order.count++] = is_pause ? reason.data : ctl->arguments[1];
    if (is_pause || strcmp(ctl->command, "go") == 0)
        order.run_offline = steer_files;

    struct ring found = {0};
    if (reply == NULL) {
        json_decref(ctl_statuses(ctl, is_for_all ? NULL : ctl->arguments[0], &found));
        reply = tell_each(ctl, &found, &order, NULL);
    }
    ring_free(&found);
    text_free(&reason);
    return reply;
}

/* ---- drop ---- */

static bool is_confirmed(const struct ctl *ctl, const json_t *statuses, size_t count)
{
    int64_t pending = 0;
    for (size_t i = 0; i < count; i++)
        pending += field_integer(
            json_array_get(json_object_get(json_array_get(statuses, i), "peers"), 0), "pending");
    const char *age = ctl->flags[FLAG_OLDER_THAN];
    fprintf(stderr, "Discard %sthe %lld articles that are pending for %s%s%s? [y/N] ",
            age != NULL ? "those of " : "", (long long)pending, ctl->arguments[0],
            age != NULL ? " that are older than " : "", age != NULL ? age : "");
    char line[16] = "";
    struct span answer = span_trim(
        (struct span){line, fgets(line, sizeof line, stdin) != NULL ? strcspn(line, "\n") : 0});
    return span_is_nocase(answer, "y") || span_is_nocase(answer, "yes");
}

/* Returns NULL, or the reply that says what is wrong. */
static json_t *read_drop(const struct ctl *ctl, struct text *ids, int64_t *arrived_before)
{
    json_t *fault =
        ctl_read_moment("--older-than", ctl->flags[FLAG_OLDER_THAN], false, arrived_before);
    if (fault != NULL)
        return fault;
    if (ctl->flags[FLAG_OLDER_THAN] != NULL)
        *arrived_before = later(*arrived_before, 1); /* 0 would pick all */

    for (size_t i = 1; i < ctl->count; i++) {
        if (!line_add_typed_id(span_of(ctl->arguments[i]), ids))
            return ctl_misuse("%.60s is no message-id", ctl->arguments[i]);
        text_add_string(ids, " ");
    }
    return ids->length > DROP_IDS_LIMIT ? ctl_misuse("more than 24 kB of ids; drop them in parts")
                                        : NULL;
}

/* The usual time for an answer is no limit on work that this process does itself. */
static json_t *drop_from_files(struct ctl *ctl, const struct order *order,
                               struct instance *instance, const json_t *status)
{
    json_t *request = client_request(order->words, order->count);
    (void)status;
    json_t *reply = offline_drop(
        instance, instance_files(&ctl->instances, instance, NULL), order->drop, request,
        ctl->has_timeout && ctl->timeout > 0 ? clock_now() + ctl->timeout : NEVER);
    json_decref(request);
    return reply;
}

static bool any_share_a_directory(const struct ring *instances)
{
    for (size_t i = 0; i < instances->count; i++) {
        for (size_t j = 0; j < i; j++) {
            if (path_is_same(instances_at(instances, i)->setup->backlog_directory,
                             instances_at(instances, j)->setup->backlog_directory))
                return true;
        }
    }
    return false;
}

static json_t *drop_everywhere(struct ctl *ctl, const struct ring *found, struct drop_order drop)
{
    const char *peer = ctl->arguments[0];
    char *time = memory_format("%" PRId64, drop.arrived_before);

    /* A daemon of version 1.0 would take an order that it does not know for a drop of all. */
    bool is_selective = drop.ids.length > 0 || drop.arrived_before > 0;
    struct order order = {{is_selective ? "drop-some" : "drop", peer, drop.ids.data, time},
                          is_selective ? 4 : 2,
                          drop_from_files,
                          drop};
    json_t *reply = tell_each(ctl, found, &order, NULL);

    /* Where instances share a backlog, one drops it, and the others have now handed over theirs. */
    if (field_flag(reply, "ok") && any_share_a_directory(found))
        reply = tell_each(ctl, found, &order, reply);

    int64_t dropped = field_integer(reply, "dropped");
    if (field_flag(reply, "ok") && (found->count > 1 || (drop.ids.length > 0 && dropped == 0))) {
        json_object_del(reply, "message");
        json_object_update_new(
            reply, drop.ids.length > 0 && dropped == 0
                       ? result_failure("no such article is pending for %s", peer)
                       : result_success("dropped %" PRId64 " articles for %s", dropped, peer));
    }
    free(time);
    return reply;
}

json_t *ctl_drop(struct ctl *ctl)
{
    struct text ids = {0};
    struct ring found = {0};
    int64_t arrived_before = 0;
    json_t *reply = read_drop(ctl, &ids, &arrived_before),
           *statuses = reply == NULL ? ctl_statuses(ctl, ctl->arguments[0], &found) : NULL;
    if (reply == NULL && found.count > 0 && !ctl->force && ids.length == 0 &&
        !is_confirmed(ctl, statuses, found.count))
        reply = result_failure("nothing is dropped; answer yes, or use --force");
    if (reply == NULL)
        reply = drop_everywhere(
            ctl, &found,
            (struct drop_order){.ids = text_span(&ids), .arrived_before = arrived_before});
    json_decref(statuses);
    ring_free(&found);
    text_free(&ids);
    return reply;
}

#include "outfeed/ctl/ctl_target.h"

#include "outfeed/base/process.h"
#include "outfeed/config/moment.h"
#include "outfeed/ctl/client.h"
#include "outfeed/offline/census.h"
#include "outfeed/queue/store.h"
#include "outfeed/report/result.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

json_t *ctl_misuse(const char *format, ...)
{
    struct text message = {0};
    va_list arguments;
    va_start(arguments, format);
    text_format_list(&message, format, arguments);
    va_end(arguments);
    json_t *reply = result_failure("%s", message.data);
    json_object_set_new(reply, "bad_usage", json_true());
    text_free(&message);
    return reply;
}

static void add_name(const struct instance *instance, struct text *names)
{
    const char *name = instance->setup->instance;
    if (name[0] != '\0' || instance->site != NULL)
        text_format(names, " %s", name[0] != '\0' ? name : instance->site);
}

static json_t *explain_wrong_name(const struct ctl *ctl)
{
    struct text names = {0};
    for (size_t i = 0; i < ctl->instances.all.count; i++)
        add_name(instances_at(&ctl->instances.all, i), &names);
    json_t *reply = result_failure(
        "there is no instance or site %.200s; %s%s", ctl->options.instance,
        names.length > 0 ? "there are:" : "the only instance has no name, so leave -i out",
        text_span(&names).data);
    text_free(&names);
    return reply;
}

json_t *ctl_find_instances(struct ctl *ctl)
{
    const char *name = ctl->options.instance;
    instances_find(&ctl->instances, &ctl->options);
    for (size_t i = 0; i < ctl->instances.all.count; i++) {
        struct instance *instance = instances_at(&ctl->instances.all, i);
        if (name == NULL || instance_is_called(instance, name))
            pointers_push(&ctl->meant, instance);
    }
    return ctl->meant.count > 0 ? NULL : explain_wrong_name(ctl);
}

void ctl_forget_instances(struct ctl *ctl)
{
    instances_free(&ctl->instances);
    ring_free(&ctl->meant);
}

json_t *ctl_choose(struct ctl *ctl, struct instance **chosen)
{
    struct text names = {0};
    size_t running = 0;
    struct instance *first = *chosen = instances_at(&ctl->meant, 0);
    for (size_t i = 1; i < ctl->meant.count && first->socket == NULL; i++) {
        struct instance *instance = instances_at(&ctl->meant, i);
        if (instance->socket != NULL) {
            *chosen = instance;
            running++;
            add_name(instance, &names);
        }
    }
    json_t *reply =
        running > 1 ? result_failure("several daemons are running; choose with -i:%s", names.data)
                    : NULL;
    text_free(&names);
    return reply;
}

static json_t *explain(const struct instance *instance, int result, const char *socket)
{
    const struct setup *setup = instance->setup;
    json_t *reply;
    if (result == -ETIMEDOUT) {
        reply = result_failure("the daemon did not answer in time");
        json_object_set_new(reply, "timed_out", json_true());
    } else if (result == -EACCES) {
        reply = result_failure(
            "cannot use %s: only root and the news user may, and members of its group may read",
            socket);
    } else if (result != -ESRCH) {
        reply = result_failure("cannot talk to the daemon at %s: %s", socket, strerror(-result));
    } else if (setup->backlog_directory != NULL &&
               store_is_in_use(setup->backlog_directory, setup->instance)) {
        reply =
            result_failure("the daemon is running, but nothing listens at %s; see its log", socket);
    } else {
        reply = result_failure("the daemon is down: nothing listens at %s", socket);
        json_object_set_new(reply, "running", json_false());
    }
    return reply;
}

/* A worker may give way to the next between our look at its socket and our question. */
json_t *ctl_ask(const struct ctl *ctl, struct instance *instance, const char *const *words,
                size_t count)
{
    json_t *reply = NULL;
    int result = client_ask(instance->socket != NULL ? instance->socket : instance->setup->socket,
                            words, count, ctl->timeout, &reply);
    if (result == -ESRCH && instance_is_up(instance, true))
        result = client_ask(instance->socket, words, count, ctl->timeout, &reply);
    return result == 0
               ? reply
               : explain(instance, result,
                         instance->socket != NULL ? instance->socket : instance->setup->socket);
}

void ctl_sync(const struct ctl *ctl, struct instance *instance)
{
    if (instance->socket != NULL)
        json_decref(ctl_ask(ctl, instance, (const char *[]){"sync"}, 1));
}

const char *ctl_synced_directory(const struct ctl *ctl, struct instance *instance)
{
    json_t *mode =
        instance->socket != NULL ? ctl_ask(ctl, instance, (const char *[]){"mode"}, 1) : NULL;
    const char *directory = instance_files(&ctl->instances, instance, mode).directory;
    if (directory != NULL)
        directory = options_keep(&instance->options, span_of(directory));
    json_decref(mode);
    ctl_sync(ctl, instance);
    return directory;
}

json_t *ctl_status_of(const struct ctl *ctl, struct instance *instance, const char *peer)
{
    const struct setup *setup = instance->setup;
    json_t *status = ctl_ask(ctl, instance, (const char *[]){"status", peer}, peer != NULL ? 2 : 1);
    if (ctl_is_down(status) && setup->backlog_directory != NULL) {
        json_decref(status);
        status = census_status(instance_files(&ctl->instances, instance, NULL), peer);
    }
    if (json_object_get(status, "daemon") == NULL)
        json_object_set_new(status, "daemon", json_object());
    json_t *daemon = json_object_get(status, "daemon");
    json_object_update_missing_new(daemon, json_pack("{so so}", "instance",
                                                     field_printable(setup->instance), "site",
                                                     field_printable(instance->site)));

    /* A daemon that runs may have read another file, or this one before it was changed. */
    char *error = report_first_error(&setup->settings->report);
    if (error != NULL && ctl_is_down(status))
        json_object_set_new(daemon, "config_error", field_printable(error));
    else if (error != NULL && setup->config != NULL &&
             strcmp(setup->config, field_text(daemon, "config")) == 0 &&
             field_text(daemon, "config_error")[0] == '\0' && !setup->settings->report.was_denied)
        json_object_set_new(daemon, "config_file_error", field_printable(error));
    if (!instance->is_expected && ctl->meant.count > 1)
        json_object_set_new(status, "optional", json_true());
    free(error);
    return status;
}

static bool matters(const struct instance *instance, const json_t *status, const char *peer)
{
    const json_t *peers = json_object_get(status, "peers"), *row;
    size_t index;
    int64_t pending = 0;
    json_array_foreach(peers, index, row) pending += field_integer(row, "pending");
    if (peer != NULL &&
        (field_flag(status, "no_such_peer") || (peers != NULL && json_array_size(peers) == 0)))
        return false;
    return !ctl_is_down(status) || instance->is_expected || pending > 0 ||
           instance->setup->role.sole_peer != NULL;
}

json_t *ctl_statuses(struct ctl *ctl, const char *peer, struct ring *found)
{
    json_t *statuses = json_array(), *first = NULL;
    for (size_t i = 0; i < ctl->meant.count; i++) {
        struct instance *instance = instances_at(&ctl->meant, i);
        json_t *status = ctl_status_of(ctl, instance, peer);
        if (matters(instance, status, peer)) {
            json_array_append(statuses, status);
            pointers_push(found, instance);
        }
        if (i == 0)
            first = json_incref(status);
        json_decref(status);
    }
    if (found->count == 0) {
        json_object_del(first, "optional");
        json_array_append(statuses, first);
        if (peer == NULL || json_array_size(json_object_get(first, "peers")) > 0)
            pointers_push(found, instances_at(&ctl->meant, 0));
    }
    json_decref(first);
    return statuses;
}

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

json_t *ctl_visit_files(struct ctl *ctl, const char *peer,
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
        int result = 0;
        if (json_object_get(status, "peers") == NULL)
            failure = json_incref(status);
        else if (!has_files_of_earlier(statuses, &found, i))
            result = visit(owner, where, status);
        if (result < 0)
            failure = offline_explain_walk(where, result);
    }
    if (found.count == 0)
        failure = ctl_explain_absence(ctl, peer);
    ring_free(&found);
    json_decref(statuses);
    return failure;
}

json_t *ctl_explain_absence(const struct ctl *ctl, const char *peer)
{
    char *error = report_first_error(&instances_at(&ctl->meant, 0)->setup->settings->report);
    json_t *reply = error != NULL ? result_failure("%s", error) : result_no_such_peer(peer);
    free(error);
    return reply;
}

const char *ctl_peer_of_host(struct ctl *ctl, const char *name)
{
    const char *peer = NULL;
    for (size_t i = 0; i < ctl->meant.count; i++) {
        const struct settings *settings = instances_at(&ctl->meant, i)->setup->settings;
        for (size_t j = 0; j < settings->peer_count; j++) {
            const struct peer_settings *one = settings->peers[j];
            bool is_at_host = strcasecmp(one->ip_name, name) == 0;
            if (strcasecmp(one->name, name) == 0 ||
                (is_at_host && peer != NULL && strcasecmp(peer, one->name) != 0))
                return NULL;
            peer = is_at_host ? one->name : peer;
        }
    }

    struct ring found = {0};
    if (peer != NULL)
        json_decref(ctl_statuses(ctl, name, &found));
    bool is_taken = found.count > 0;
    ring_free(&found);
    return is_taken ? NULL : peer;
}

json_t *ctl_become_owner(const struct setup *setup, const char *directory)
{
    int result = process_become_owner(directory);
    if (result == 0)
        result = setup_become_owner(setup);
    return result == 0
               ? NULL
               : result_failure("cannot become the owner of %s: %s", directory, strerror(-result));
}

json_t *ctl_read_moment(const char *flag, const char *text, bool is_end, int64_t *moment)
{
    const char *fault = text != NULL ? moment_parse(text, is_end, clock_date(), moment) : NULL;
    return fault != NULL ? ctl_misuse("%s %.60s: %s", flag, text, fault) : NULL;
}

#include "outfeed/ctl/ctl_change.h"

#include "outfeed/base/process.h"
#include "outfeed/config/moment.h"
#include "outfeed/control/commands.h"
#include "outfeed/ctl/client.h"
#include "outfeed/ctl/ctl_look.h"
#include "outfeed/ctl/offline_command.h"
#include "outfeed/offline/export.h"
#include "outfeed/offline/handback.h"
#include "outfeed/offline/refeed.h"
#include "outfeed/report/result.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    REASON_LIMIT = 200,
    IDS_LIMIT = 256 * 1024 * 1024,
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

json_t *ctl_explain_absence(const struct setup *setup, const char *peer)
{
    char *error = report_first_error(&setup->settings->report);
    json_t *reply = error != NULL ? result_failure("%s", error) : result_no_such_peer(peer);
    free(error);
    return reply;
}

/* ---- For every instance that has the peer ---- */

/* One peer is the usual instance's, if that runs and has it. Returns the statuses. */
static json_t *find_holders(struct ctl *ctl, const char *peer, struct ring *found)
{
    json_t *statuses = ctl_statuses(ctl, peer, found), *first = json_array_get(statuses, 0);
    bool is_usual = found->count > 0 && instances_at(found, 0)->setup->instance[0] == '\0';
    if (peer != NULL && is_usual && field_flag(first, "running") &&
        strcmp(field_text(json_array_get(json_object_get(first, "peers"), 0), "state"),
               "unconfigured") != 0)
        found->count = 1;
    return statuses;
}

static json_t *tell(const struct ctl *ctl, struct instance *instance, const char *const *words,
                    size_t count)
{
    json_t *reply = ctl_ask(ctl, instance, words, count);
    if (!ctl_is_down(reply) || strcmp(words[0], "flush") == 0 ||
        instance->setup->backlog_directory == NULL)
        return reply;
    json_t *request = client_request(words, count);
    json_decref(reply);
    reply = offline_command_run(&instance->options, instance->setup, request);
    json_decref(request);
    return reply;
}

/* Takes over both. The first may be NULL. */
static json_t *merge(json_t *all, json_t *reply)
{
    if (all == NULL)
        return reply;
    static const char *const texts[] = {"message", "error"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        const char *before = field_text(all, texts[i]), *more = field_text(reply, texts[i]);
        char *both = memory_format("%s%s%s", before, before[0] != '\0' ? "; " : "", more);
        if (more[0] != '\0' && strcmp(before, more) != 0)
            json_object_set_new(all, texts[i], json_string(both));
        free(both);
    }
    json_array_extend(json_object_get(all, "changed"), json_object_get(reply, "changed"));
    json_integer_set(json_object_get(all, "dropped"),
                     field_integer(all, "dropped") + field_integer(reply, "dropped"));
    json_object_set_new(all, "ok", json_boolean(json_object_get(all, "error") == NULL));
    json_decref(reply);
    return all;
}

static json_t *tell_each(struct ctl *ctl, const struct ring *found, const char *const *words,
                         size_t count)
{
    json_t *reply = NULL;
    for (size_t i = 0; i < found->count; i++)
        reply = merge(reply, tell(ctl, instances_at(found, i), words, count));
    return reply != NULL ? reply
                         : ctl_explain_absence(instances_at(&ctl->meant, 0)->setup, words[1]);
}

json_t *ctl_steer(struct ctl *ctl)
{
    bool is_for_all = ctl->flags[FLAG_ALL] != NULL, is_pause = strcmp(ctl->command, "pause") == 0;
    struct text reason = {0};
    struct ring found = {0};
    json_t *reply = is_pause ? ctl_take_reason(ctl, !is_for_all, &reason) : NULL;
    if (reply == NULL) {
        json_decref(find_holders(ctl, is_for_all ? NULL : ctl->arguments[0], &found));
        reply = tell_each(ctl, &found,
                          (const char *[]){ctl->command,
                                           is_for_all ? COMMANDS_ALL_PEERS : ctl->arguments[0],
                                           reason.data},
                          2U + is_pause);
    }
    ring_free(&found);
    text_free(&reason);
    return reply;
}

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
static json_t *read_order(const struct ctl *ctl, struct text *ids, int64_t *arrived_before)
{
    const char *age = ctl->flags[FLAG_OLDER_THAN],
               *fault = age != NULL ? moment_parse(age, false, clock_now(), arrived_before) : NULL;
    if (fault != NULL)
        return ctl_misuse("--older-than %.60s: %s", age, fault);
    if (age != NULL)
        *arrived_before = later(*arrived_before, 1); /* 0 would pick all */
    for (size_t i = 1; i < ctl->count; i++) {
        if (!ctl_add_id(span_of(ctl->arguments[i]), ids))
            return ctl_misuse("%.60s is no message-id", ctl->arguments[i]);
        text_add_string(ids, " ");
    }
    return ids->length > DROP_IDS_LIMIT ? ctl_misuse("more than 24 kB of ids; drop them in parts")
                                        : NULL;
}

json_t *ctl_drop(struct ctl *ctl)
{
    struct text ids = {0};
    struct ring found = {0};
    int64_t arrived_before = 0;
    json_t *reply = read_order(ctl, &ids, &arrived_before),
           *statuses = reply == NULL ? find_holders(ctl, ctl->arguments[0], &found) : NULL;
    if (reply == NULL && found.count > 0 && !ctl->force && ids.length == 0 &&
        !is_confirmed(ctl, statuses, found.count))
        reply = result_failure("nothing is dropped; answer yes, or use --force");

    /* A daemon of version 1.0 would take an order that it does not know for a drop of all. */
    bool is_selective = ids.length > 0 || arrived_before > 0;
    char *time = memory_format("%" PRId64, arrived_before);
    if (reply == NULL)
        reply = tell_each(ctl, &found,
                          (const char *[]){is_selective ? "drop-some" : "drop", ctl->arguments[0],
                                           text_span(&ids).data, time},
                          is_selective ? 4 : 2);
    if (ids.length > 0 && field_flag(reply, "ok") && field_integer(reply, "dropped") == 0) {
        json_object_del(reply, "message");
        json_object_update_new(
            reply, result_failure("no such article is pending for %s", ctl->arguments[0]));
    }
    free(time);
    json_decref(statuses);
    ring_free(&found);
    text_free(&ids);
    return reply;
}

/* ---- For one instance's backlog ---- */

struct holder {
    struct instance *instance;
    struct offline where;
    const char *peer; /* in its own spelling */
};

/* Any instance that has the peer can send it an article. */
static json_t *with_holder(struct ctl *ctl, bool wants_one,
                           json_t *(*run)(struct ctl *ctl, struct holder holder))
{
    struct ring found = {0};
    json_t *statuses = find_holders(ctl, ctl->arguments[0], &found), *reply = NULL;
    for (size_t i = 0; i < found.count && (i == 0 || !wants_one); i++) {
        json_t *status = json_array_get(statuses, i),
               *peer = json_array_get(json_object_get(status, "peers"), 0);
        struct holder holder = {instances_at(&found, i),
                                instance_files(&ctl->instances, instances_at(&found, i), status),
                                field_text(peer, "name")};
        spool_configure(holder.instance->setup->spool);
        json_t *result = peer != NULL ? run(ctl, holder) : json_incref(status);
        json_array_extend(json_object_get(reply, "entries"), json_object_get(result, "entries"));
        json_integer_set(json_object_get(reply, "exported"),
                         field_integer(reply, "exported") + field_integer(result, "exported"));
        reply = merge(reply, result);
    }
    spool_close();
    ring_free(&found);
    json_decref(statuses);
    return reply != NULL
               ? reply
               : ctl_explain_absence(instances_at(&ctl->meant, 0)->setup, ctl->arguments[0]);
}

static json_t *export_from(struct ctl *ctl, struct holder holder)
{
    ctl_sync(ctl, holder.instance);
    if (ctl->count == 1) {
        json_t *reply = export_peer(holder.where, holder.peer, ctl->json ? NULL : stdout);
        if (!ctl->json)
            json_object_del(reply, "message"); /* stdout is the batch */
        return reply;
    }
    FILE *out = fopen(ctl->arguments[1], "ae");
    if (out == NULL)
        return result_failure("cannot open %s: %s", ctl->arguments[1], strerror(errno));
    json_t *reply = export_peer(holder.where, holder.peer, out);
    fsync(fileno(out));
    fclose(out);
    return reply;
}

json_t *ctl_export(struct ctl *ctl)
{
    return with_holder(ctl, false, export_from);
}

/* Files that root made would be of no use to the daemon. */
static json_t *become_owner(const struct setup *setup, const char *directory)
{
    int result = process_become_owner(directory);
    if (result == 0)
        result = setup_become_owner(setup);
    return result == 0
               ? NULL
               : result_failure("cannot become the owner of %s: %s", directory, strerror(-result));
}

static json_t *gather_ids(const struct ctl *ctl, struct text *ids)
{
    for (size_t i = 1; i < ctl->count; i++)
        text_format(ids, "%s ", ctl->arguments[i]);
    char chunk[16384];
    for (size_t count; ctl->count == 1 && (count = fread(chunk, 1, sizeof chunk, stdin)) > 0;) {
        text_add(ids, chunk, count);
        if (ids->length > IDS_LIMIT)
            return result_failure("more than 256 MB of ids; send them in parts");
    }
    if (lines_are_utf16(text_span(ids)))
        return result_failure("stdin is in UTF-16; expected UTF-8 or ASCII");
    for (size_t i = 0; i < ids->length; i++) {
        if (ids->data[i] == '\n')
            ids->data[i] = ' ';
    }
    return NULL;
}

static json_t *resend_to(struct ctl *ctl, struct holder holder)
{
    struct text ids = {0};
    json_t *reply = gather_ids(ctl, &ids);
    if (reply == NULL)
        reply = become_owner(holder.instance->setup, holder.where.directory);
    if (reply == NULL) {
        reply =
            export_resend(holder.where.directory, holder.peer, lines_skip_mark(text_span(&ids)));
        ctl_sync(ctl, holder.instance);
    }
    text_free(&ids);
    return reply;
}

json_t *ctl_resend(struct ctl *ctl)
{
    return with_holder(ctl, true, resend_to);
}

static json_t *read_moment(const struct ctl *ctl, enum ctl_flag flag, int64_t *moment)
{
    const char *text = ctl->flags[flag],
               *fault = text != NULL ? moment_parse(text, flag == FLAG_UNTIL, clock_date(), moment)
                                     : NULL;
    return fault != NULL
               ? ctl_misuse("%s %.60s: %s", flag == FLAG_UNTIL ? "--until" : "--since", text, fault)
               : NULL;
}

/* Past its limit, a backlog loses its oldest entries, which would be the live ones that wait. */
static int64_t room_in_backlog(const struct ctl *ctl, struct holder holder)
{
    const struct peer_settings *peer = settings_find_peer(holder.where.settings, holder.peer);
    if (peer == NULL || peer->backlog_limit == 0)
        return NEVER;
    json_t *status = ctl_status_of(ctl, holder.instance, holder.peer);
    int64_t used =
        field_integer(json_array_get(json_object_get(status, "peers"), 0), "backlog_bytes");
    json_decref(status);
    return max64(peer->backlog_limit - used, 0);
}

static json_t *refeed_to(struct ctl *ctl, struct holder holder)
{
    struct refeed_order order = {.directory = holder.where.directory,
                                 .peer = holder.peer,
                                 .since = 0,
                                 .until = NEVER,
                                 .groups = ctl->flags[FLAG_GROUPS],
                                 .room = room_in_backlog(ctl, holder),
                                 .is_dry_run = ctl->flags[FLAG_DRY_RUN] != NULL};
    json_t *reply = read_moment(ctl, FLAG_SINCE, &order.since);
    if (reply == NULL)
        reply = read_moment(ctl, FLAG_UNTIL, &order.until);
    if (reply == NULL && order.since >= order.until)
        reply = ctl_misuse("--since is not before --until");
    if (reply == NULL && !order.is_dry_run)
        reply = become_owner(holder.instance->setup, order.directory);
    if (reply != NULL)
        return reply;
    order.since -= order.since % SECOND; /* history has whole seconds */
    reply = refeed_run(&order);
    ctl_sync(ctl, holder.instance);
    return reply;
}

json_t *ctl_refeed(struct ctl *ctl)
{
    return with_holder(ctl, true, refeed_to);
}

/* A channel that innd has just ended may still be saving what it has. */
static void wait_for_stops(const struct ctl *ctl, const struct ring *directories)
{
    int64_t deadline = clock_now() + earlier(ctl->timeout > 0 ? ctl->timeout : NEVER, 15 * SECOND);
    for (size_t i = 0; i < ctl->meant.count; i++) {
        struct instance *instance = instances_at(&ctl->meant, i);
        json_t *mode =
            instance->socket != NULL ? ctl_ask(ctl, instance, (const char *[]){"mode"}, 1) : NULL;
        bool stays =
            instance->is_expected || strncmp(field_text(json_object_get(mode, "daemon"), "input"),
                                             "following", strlen("following")) == 0;
        while (!stays && clock_now() < deadline &&
               store_is_in_use(pointers_at(directories, i), instance->setup->instance))
            poll(NULL, 0, 20);
        json_decref(mode);
    }
}

json_t *ctl_handback(struct ctl *ctl)
{
    const struct instance *first = instances_at(&ctl->meant, 0);
    if (first->setup->backlog_directory == NULL || ctl->options.instance != NULL)
        return ctl_misuse("handback is for all instances, and needs inn.conf or -b");
    if (first->setup->settings->backlog_directory_in_doubt)
        return ctl_explain_absence(first->setup, "");
    struct ring directories = {0};
    for (size_t i = 0; i < ctl->meant.count; i++)
        pointers_push(&directories, instances_at(&ctl->meant, i)->setup->backlog_directory);
    wait_for_stops(ctl, &directories);
    spool_configure(first->setup->spool);
    json_t *reply = become_owner(first->setup, first->setup->backlog_directory);
    if (reply == NULL)
        reply = handback_run(instance_files(&ctl->instances, first, NULL), &directories);
    spool_close();
    ring_free(&directories);
    return reply;
}

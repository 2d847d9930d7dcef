#include "outfeed/ctl/ctl_move.h"

#include "outfeed/base/lines.h"
#include "outfeed/inn/inn.h"
#include "outfeed/offline/export.h"
#include "outfeed/offline/handback.h"
#include "outfeed/offline/refeed.h"
#include "outfeed/offline/resend.h"
#include "outfeed/queue/store.h"
#include "outfeed/report/result.h"
#include "outfeed/spool/spool.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>

#define STOPPING_TIME (15 * SECOND)

enum {
    IDS_LIMIT = 256 * 1024 * 1024
};

static const json_t *first_peer(const json_t *status)
{
    return json_array_get(json_object_get(status, "peers"), 0);
}

/* ---- export ---- */

struct exporting {
    const struct ctl *ctl;
    struct export export;
    bool has_begun; /* no file is made for a peer that is not there */
};

static int export_from(void *owner, struct offline where, const json_t *status)
{
    struct exporting *exporting = owner;
    const struct ctl *ctl = exporting->ctl;
    if (!exporting->has_begun)
        export_begin(&exporting->export, ctl->count > 1 ? ctl->arguments[1] : NULL, ctl->json);
    exporting->has_begun = true;
    spool_configure(where.spool);
    return export_add(&exporting->export, where, field_text(first_peer(status), "name"));
}

json_t *ctl_export(struct ctl *ctl)
{
    struct exporting exporting = {ctl};
    json_t *failure = ctl_visit_files(ctl, ctl->arguments[0], export_from, &exporting);
    spool_close();
    if (!exporting.has_begun)
        return failure;

    json_t *reply = export_end(&exporting.export, ctl->arguments[0]);
    if (failure != NULL || (ctl->count == 1 && !ctl->json)) /* stdout is the batch */
        json_object_del(reply, "message");
    if (failure != NULL)
        json_object_update_new(reply, failure);
    return reply;
}

/* ---- resend and refeed ---- */

/* The instance that is to send. */
struct sender_instance {
    struct instance *instance;
    struct offline where;
    const json_t *peer; /* its status there */
};

/* Any instance that has the peer will do, but one that feeds it now is best. */
static size_t choose_instance(const json_t *statuses, const struct ring *found)
{
    size_t chosen = 0;
    int best = -1;
    for (size_t i = 0; i < found->count; i++) {
        const json_t *status = json_array_get(statuses, i), *peer = first_peer(status);
        bool runs = field_flag(status, "running"),
             is_configured = runs ? strcmp(field_text(peer, "state"), "unconfigured") != 0
                                  : settings_find_peer(instances_at(found, i)->setup->settings,
                                                       field_text(peer, "name")) != NULL;
        int score = 4 * is_configured + 2 * runs + instances_at(found, i)->is_expected;
        chosen = score > best ? i : chosen;
        best = score > best ? score : best;
    }
    return chosen;
}

static json_t *with_instance(struct ctl *ctl,
                             json_t *(*run)(struct ctl *ctl, struct sender_instance sender))
{
    struct ring found = {0};
    json_t *statuses = ctl_statuses(ctl, ctl->arguments[0], &found), *reply;
    size_t index = choose_instance(statuses, &found);
    json_t *status = json_array_get(statuses, index);
    if (found.count == 0) {
        reply = ctl_explain_absence(ctl, ctl->arguments[0]);
    } else if (first_peer(status) == NULL) {
        reply = json_incref(status);
    } else {
        struct instance *instance = instances_at(&found, index);
        spool_configure(instance->setup->spool);
        reply = run(ctl, (struct sender_instance){instance,
                                                  instance_files(&ctl->instances, instance, status),
                                                  first_peer(status)});
        spool_close();
        if (field_integer(reply, "queued") > 0)
            ctl_sync(ctl, instance);
    }
    ring_free(&found);
    json_decref(statuses);
    return reply;
}

static bool read_newsfeeds(struct entitlement *entitlement, struct sender_instance sender)
{
    return entitlement_read_newsfeeds(entitlement, field_text(sender.peer, "name"),
                                      sender.where.role, sender.instance->site);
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

static json_t *resend_to(struct ctl *ctl, struct sender_instance sender)
{
    struct text ids = {0};
    json_t *reply = gather_ids(ctl, &ids);
    if (reply == NULL)
        reply = ctl_become_owner(sender.instance->setup, sender.where.directory);
    if (reply == NULL) {
        struct entitlement entitlement = {0}, none = {0};
        bool is_known = read_newsfeeds(&entitlement, sender) && entitlement_prepare(&entitlement);
        reply = resend_run(sender.where.directory, field_text(sender.peer, "name"),
                           lines_skip_mark(text_span(&ids)), is_known ? &entitlement : &none);
        if (!is_known)
            json_array_append_new(json_object_get(reply, "warnings"),
                                  field_printable(entitlement.error.data));
        entitlement_free(&entitlement);
    }
    text_free(&ids);
    return reply;
}

json_t *ctl_resend(struct ctl *ctl)
{
    return with_instance(ctl, resend_to);
}

/* Past its limit, a backlog loses its oldest entries, which would be the live ones that wait. */
static int64_t room_in_backlog(struct sender_instance sender)
{
    const struct peer_settings *peer =
        settings_find_peer(sender.where.settings, field_text(sender.peer, "name"));
    return peer == NULL || peer->backlog_limit == 0
               ? NEVER
               : max64(peer->backlog_limit - field_integer(sender.peer, "backlog_bytes"), 0);
}

/* Each of these two returns NULL, or the reply that says what is wrong. */
static json_t *read_period(const struct ctl *ctl, struct refeed_order *order)
{
    json_t *reply = ctl_read_moment("--since", ctl->flags[FLAG_SINCE], false, &order->since);
    if (reply == NULL)
        reply = ctl_read_moment("--until", ctl->flags[FLAG_UNTIL], true, &order->until);
    if (reply == NULL && order->since >= order->until)
        reply = ctl_misuse("--since is not before --until");
    order->since -= order->since % SECOND; /* history has whole seconds */
    return reply;
}

static json_t *read_entitlement(const struct ctl *ctl, struct sender_instance sender,
                                struct entitlement *entitlement)
{
    const char *groups = ctl->flags[FLAG_GROUPS];
    if (groups != NULL && !entitlement_narrow(entitlement, groups))
        return ctl_misuse("%s", entitlement->error.data);
    if (ctl->flags[FLAG_EVERYTHING] == NULL && !read_newsfeeds(entitlement, sender))
        return result_failure("%s; nothing is queued, and only --everything passes the entry over",
                              entitlement->error.data);
    return !inn()->present || entitlement_prepare(entitlement)
               ? NULL
               : result_failure("%s", entitlement->error.data);
}

static json_t *refeed_to(struct ctl *ctl, struct sender_instance sender)
{
    struct entitlement entitlement = {0};
    struct refeed_order order = {.directory = sender.where.directory,
                                 .peer = field_text(sender.peer, "name"),
                                 .until = NEVER,
                                 .entitlement = &entitlement,
                                 .room = room_in_backlog(sender),
                                 .is_dry_run = ctl->flags[FLAG_DRY_RUN] != NULL,
                                 .keeps_order = ctl->flags[FLAG_IN_ORDER] != NULL};
    json_t *reply = read_period(ctl, &order);
    if (reply == NULL)
        reply = read_entitlement(ctl, sender, &entitlement);
    if (reply == NULL && !order.is_dry_run)
        reply = ctl_become_owner(sender.instance->setup, order.directory);
    if (reply == NULL)
        reply = refeed_run(&order);
    entitlement_free(&entitlement);
    return reply;
}

json_t *ctl_refeed(struct ctl *ctl)
{
    return with_instance(ctl, refeed_to);
}

/* ---- handback ---- */

/* A channel that innd has just ended may still be saving what it has. */
static void wait_for_stops(const struct ctl *ctl)
{
    int64_t deadline =
        clock_now() + earlier(ctl->timeout > 0 ? ctl->timeout : NEVER, STOPPING_TIME);
    for (size_t i = 0; i < ctl->meant.count; i++) {
        struct instance *instance = instances_at(&ctl->meant, i);
        const struct setup *setup = instance->setup;
        json_t *mode =
            instance->socket != NULL ? ctl_ask(ctl, instance, (const char *[]){"mode"}, 1) : NULL;
        bool stays =
            instance->is_expected || field_flag(json_object_get(mode, "daemon"), "follows_file");
        while (!stays && clock_now() < deadline &&
               store_is_in_use(setup->backlog_directory, setup->instance))
            poll(NULL, 0, 20);
        json_decref(mode);
    }
}

json_t *ctl_handback(struct ctl *ctl)
{
    const struct setup *first = instances_at(&ctl->meant, 0)->setup;
    if (first->backlog_directory == NULL || ctl->options.instance != NULL)
        return ctl_misuse("handback is for all instances, and needs inn.conf or -b");
    if (first->settings->backlog_directory_in_doubt)
        return ctl_explain_absence(ctl, "");

    wait_for_stops(ctl);
    json_t *reply = ctl_become_owner(first, first->backlog_directory);
    if (reply != NULL)
        return reply;

    struct offline *instances = memory_zeroed(ctl->meant.count * sizeof *instances);
    for (size_t i = 0; i < ctl->meant.count; i++)
        instances[i] = instance_files(&ctl->instances, instances_at(&ctl->meant, i), NULL);
    reply = handback_run(instances, ctl->meant.count, !ctl->instances.is_narrowed);
    spool_close();
    free(instances);
    return reply;
}

#include "outfeed/ctl/offline_drop.h"

#include "outfeed/control/commands.h"
#include "outfeed/daemon/session.h"
#include "outfeed/report/result.h"

#include <inttypes.h>
#include <signal.h>
#include <string.h>

/* How long it goes on while nothing can be written, and nothing more is dropped. */
#define FULL_DISK_PATIENCE (3 * SECOND)

struct dropping {
    struct drop_filter filter;
    int64_t began;
    const char *peer;
    const json_t *request;
    int64_t deadline;
    int64_t picked, dropped;

    /* Of one run. */
    struct request_state state;
    json_t *result;
    int64_t dropped_in_run, progressed;
    int disk_error;
    bool is_interrupted;
};

static void count_picked(void *owner, struct span peer, struct entry *entry)
{
    struct dropping *dropping = owner;
    (void)peer;
    dropping->picked +=
        entry->arrived <= dropping->began && drop_filter_picks(&dropping->filter, entry);
}

/* Returns how many of the pending entries the order picks, or -errno. Those that innd has added
 * since the command began do not count. */
static int64_t count(struct dropping *dropping, struct offline where)
{
    dropping->picked = 0;
    int result = offline_walk(
        where,
        (struct walk){.only_peer = dropping->peer, .entry = count_picked, .owner = dropping});
    return result < 0 ? result : dropping->picked;
}

static void note_progress(struct session *session)
{
    struct dropping *dropping = session->owner;
    const struct peer *peer = roster_find(master_roster(session->master), span_of(dropping->peer));
    int64_t dropped = peer != NULL ? peer_counts(peer)->of[COUNT_DROPPED] : 0;
    int error = store_error(session->store);
    if (error == 0 || dropped > dropping->dropped_in_run)
        dropping->progressed = clock_now();
    dropping->dropped_in_run = dropped;
    dropping->disk_error = error != 0 ? error : dropping->disk_error;
}

/* On a full disk the journals cannot be taken in, but a drop of the backlog may make room. */
static bool step(struct session *session)
{
    struct dropping *dropping = session->owner;
    note_progress(session);
    if (session->has_found_files || dropping->disk_error != 0)
        dropping->result = commands_run(
            &(struct control_host){.master = session->master, .scanner = session->scanner},
            dropping->request, &dropping->state);
    return dropping->result != NULL ||
           clock_now() >= earlier(dropping->deadline, dropping->progressed + FULL_DISK_PATIENCE);
}

/* Returns 0 or -errno. */
static int run_once(struct dropping *dropping, struct instance *instance)
{
    struct store *store;
    int result = store_open(instance->setup->backlog_directory, &store);
    if (result != 0)
        return result;

    json_decref(dropping->result);
    dropping->result = NULL;
    dropping->state = (struct request_state){0};
    dropping->dropped_in_run = dropping->disk_error = 0;
    dropping->progressed = clock_now();
    struct session session = {.options = &instance->options,
                              .setup = instance->setup,
                              .store = store,
                              .reads_input = true,
                              .step = step,
                              .stopped = note_progress,
                              .owner = dropping};
    session_run(&session);
    dropping->is_interrupted = session.is_interrupted;
    dropping->disk_error = store->sync_error != 0 ? store->sync_error : dropping->disk_error;
    store_close(store);
    return 0;
}

static bool is_cut_short(const struct dropping *dropping)
{
    return dropping->is_interrupted ||
           (dropping->result == NULL && clock_now() >= dropping->deadline);
}

static json_t *explain_rest(const struct dropping *dropping, const char *directory, int64_t left)
{
    struct text why = {0};
    if (is_cut_short(dropping))
        text_add_string(&why, dropping->is_interrupted ? "; it was interrupted"
                                                       : "; the time is up (-t)");
    if (dropping->disk_error != 0)
        text_format(&why, "; cannot write to %s: %s", directory, strerror(-dropping->disk_error));
    if (why.length == 0)
        text_add_string(&why, "; the system log says why");
    json_t *result =
        result_failure("dropped %" PRId64 " articles for %s, and %" PRId64 " are still pending%s",
                       dropping->dropped, dropping->peer, left, text_span(&why).data);
    text_free(&why);
    return result;
}

/* A run takes these itself. One that comes between runs waits for the next. */
static void hold_interrupts(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigprocmask(SIG_BLOCK, &signals, NULL);
}

/* The files tell what has really gone. A run that has made room may let the next one get further.
 */
static json_t *drop_picked(struct dropping *dropping, struct instance *instance,
                           struct offline where, int64_t left)
{
    dropping->began = clock_now();
    hold_interrupts();
    for (int64_t before = NEVER; left > 0 && left < before && !is_cut_short(dropping);) {
        int error = run_once(dropping, instance);
        if (error != 0)
            return offline_explain_change(where, error);
        if (field_flag(dropping->result, "not_applicable") ||
            field_flag(dropping->result, "no_such_peer"))
            return json_incref(dropping->result);
        before = left;
        left = count(dropping, where);
        if (left < 0)
            return offline_explain_walk(where, (int)left);
        dropping->dropped += left == 0 && dropping->disk_error == 0 ? dropping->dropped_in_run
                                                                    : max64(before - left, 0);
    }
    if (left == 0)
        return NULL;

    return explain_rest(dropping, where.directory, left);
}

json_t *offline_drop(struct instance *instance, struct offline where, struct drop_order order,
                     const json_t *request, int64_t deadline)
{
    struct dropping dropping = {.peer = json_string_value(json_array_get(request, 1)),
                                .request = request,
                                .deadline = deadline,
                                .began = NEVER};
    drop_filter_init(&dropping.filter, order);
    int64_t all = count(&dropping, where);

    /* Turn the limits off: this run sends nothing, and drops only what it is told to. */
    settings_keep_everything(instance->setup->settings);
    instance->setup->role.only_peer = dropping.peer;
    int64_t ours = all > 0 ? count(&dropping, where) : all;

    json_t *result = ours < 0 ? offline_explain_walk(where, (int)ours)
                              : drop_picked(&dropping, instance, where, ours);
    if (result == NULL && all > ours)
        result = result_failure("dropped %" PRId64 " articles for %s; %" PRId64
                                " more are in innfeed's files, which are left as they are",
                                dropping.dropped, dropping.peer, all - ours);
    else if (result == NULL)
        result =
            result_success("dropped %" PRId64 " articles for %s", dropping.dropped, dropping.peer);
    json_object_set_new(result, "dropped", json_integer(dropping.dropped));

    instance->setup->role.only_peer = NULL;
    json_decref(dropping.result);
    drop_filter_free(&dropping.filter);
    return result;
}

#include "outfeed/cmd/send.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/system.h"
#include "outfeed/cmd/send_list.h"
#include "outfeed/daemon/session.h"
#include "outfeed/daemon/startup.h"
#include "outfeed/inn/inn.h"
#include "outfeed/net/tls.h"
#include "outfeed/report/fields.h"
#include "outfeed/report/meter.h"
#include "outfeed/report/status.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* With no time limit, what the peer puts off is left for another time after this long. */
#define DEFERRAL_PATIENCE (30 * SECOND)

#define TOO_MANY_REJECTED                                                                          \
    "the peer has rejected nearly all so far, and remembers those ids. If it finds them too old, " \
    "run `ctlinnd param c 0` there; and check its filters and groups"

enum {
    PASSWORDS_LIMIT = 1024 * 1024
};

struct sending {
    const struct options *options;
    struct setup *setup;
    const char *peer;
    char *login;
    struct send_list list;
    int64_t deadline, last_outcome;
    struct meter meter;
    struct counts counts;
    struct text trouble; /* why some are left */
    struct text reasons; /* the peer's, for its rejections */
};

/* ---- Before ---- */

/* Its lines are "HOST:USER:PASSWORD". */
static void find_login(struct sending *sending, struct peer_settings *peer)
{
    char *path = path_join(inn()->pathetc, "passwd.nntp");
    struct text content = {0};
    struct report report = {0};
    if (access(path, F_OK) == 0 &&
        !report_load(&report, "passwd.nntp", path, PASSWORDS_LIMIT, &content))
        log_warning("%.*s", (int)report.messages.length - 1, report.messages.data);
    for (struct span rest = text_span(&content); rest.length > 0 && peer->username == NULL;) {
        struct span line = span_trim(span_cut(&rest, '\n')), host = span_cut(&line, ':'),
                    user = span_cut(&line, ':'), password = span_cut(&line, ':');
        if ((span_is_nocase(host, peer->name) || span_is_nocase(host, peer->ip_name)) &&
            user.length > 0) {
            peer->username = sending->login =
                memory_format("%.*s %.*s", SPAN_ARGS(user), SPAN_ARGS(password));
            peer->username[user.length] = '\0';
            peer->password = password.length > 0 ? peer->username + user.length + 1 : NULL;
        }
    }
    text_free(&report.messages);
    text_free(&content);
    free(path);
}

/* The limits of a backlog are not for a batch, which keeps whatever is not sent. */
static void suit_settings(struct sending *sending)
{
    struct setup *setup = sending->setup;
    struct peer_settings *peer = setup->settings->peers[0];
    settings_keep_everything(setup->settings);
    peer->delay = setup->settings->record_size = setup->settings->initial_sleep = 0;
    setup->role.is_private = true;
    sending->peer = peer->name;
    if (peer->username == NULL && inn()->present)
        find_login(sending, peer);
}

/* Order takes one connection, so whoever asks for more on the command line gives it up. */
static bool keeps_order(const struct sending *sending)
{
    return options_override(sending->options, "max-connections") == NULL ||
           sending->setup->settings->peers[0]->max_connections == 1;
}

/* NULL, after a message, if it cannot begin. */
static struct store *prepare(struct sending *sending, const char *directory)
{
    struct store *store = NULL;
    int result = store_open(directory, &store);
    if (result != 0) {
        log_error("cannot make %s: %s", directory, strerror(-result));
        return NULL;
    }
    if (!store_claim(store, "send", "")) {
        log_error("%s: another outfeed is sending it", sending->list.path);
        store_close(store);
        return NULL;
    }

    struct appender appender;
    store_empty_scratch(store);
    appender_open(&appender, directory, sending->peer);
    result = send_list_copy(&sending->list, sending->setup->spool, keeps_order(sending), &appender);
    appender_close(&appender);
    result = result != 0 ? result : appender.error;
    if (result == 0)
        return store;
    log_error("cannot copy %s to %s: %s", sending->list.path, directory, strerror(-result));
    store_remove_scratch(store);
    return NULL;
}

/* ---- Sending ---- */

static struct peer *the_peer(const struct session *session)
{
    return roster_at(master_roster(session->master), 0);
}

static void add_reasons(const json_t *reasons, const char *verb, struct text *out)
{
    for (size_t i = 0; i < json_array_size(reasons); i++) {
        const json_t *reason = json_array_get(reasons, i);
        text_format(out, "; %.0f %s: %s", field_number(reason, "count"), verb,
                    field_text(reason, "reason"));
    }
}

/* Call it before the connections are closed, if possible: the peer's state tells much. */
static void explain(struct sending *sending, struct peer *subject)
{
    struct peer_snapshot peer = peer_snapshot(subject);
    struct text *out = &sending->trouble;
    if (peer.is_held)
        text_add_string(out, "; " TOO_MANY_REJECTED);
    else if (peer.last_error != NULL && !peer.has_recovered)
        text_format(out, "; %s", peer.last_error);
    else if (peer.last_unreadable != 0)
        text_format(out, "; %s", peer.unreadable_cause);
    else if (peer.last_deferral != 0)
        text_add_string(out, "; the peer has put them off");
    else if (peer.state == PEER_CONNECTING)
        text_add_string(out, "; no connection to the peer has been opened yet");
    else if (peer.state == PEER_FEEDING && counts_settled(peer.counts) == 0)
        text_add_string(out, "; the peer has not answered any offer");
}

static bool step(struct session *session)
{
    struct sending *sending = session->owner;
    struct peer_snapshot peer = peer_snapshot(the_peer(session));
    int64_t now = clock_now(), settled = counts_settled(peer.counts);
    if (settled > counts_settled(&sending->counts) ||
        (peer.state == PEER_FEEDING && peer.last_deferral == 0 && peer.last_unreadable == 0))
        sending->last_outcome = now;
    sending->counts = *peer.counts;
    meter_show(&sending->meter, sending->peer, settled, settled + peer.pending.count);

    bool is_over =
        (peer.is_held && !peer_awaits_verdicts(the_peer(session))) ||
        (!peer.is_held && session->has_found_files && !peer_is_busy(the_peer(session), true)) ||
        now >= (sending->deadline != NEVER ? sending->deadline
                                           : sending->last_outcome + DEFERRAL_PATIENCE);
    if (is_over && now >= sending->deadline)
        text_add_string(&sending->trouble, "; the time is up");
    if (is_over)
        explain(sending, the_peer(session));
    return is_over;
}

static void on_stopped(struct session *session)
{
    struct sending *sending = session->owner;
    meter_end(&sending->meter);
    if (session->is_interrupted && sending->trouble.length == 0) {
        text_add_string(&sending->trouble, "; it was interrupted");
        explain(sending, the_peer(session));
    }

    json_t *status = status_of_peer(the_peer(session), true);
    add_reasons(json_object_get(status, "rejection_reasons"), "rejected", &sending->reasons);
    add_reasons(json_object_get(status, "deferral_reasons"), "deferred", &sending->trouble);
    json_decref(status);
    sending->counts = *peer_counts(the_peer(session));
    master_log_end(session->master);
}

/* ---- After ---- */

static void report(const struct sending *sending)
{
    const struct send_list *list = &sending->list;
    const int64_t *of = sending->counts.of;
    printf("%s: offered %" PRId64, sending->peer, of[COUNT_OFFERED]);
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        printf(", %s %" PRId64, count_names[outcome], of[outcome]);
    printf(", left %" PRId64 "\n", list->left);

    /* A few rejections are everyday, and no cause for a mail from cron. */
    if (of[COUNT_REJECTED] > of[COUNT_ACCEPTED] && sending->reasons.length > 0)
        log_warning("%s: %s", sending->peer, sending->reasons.data + 2);

    bool has_unsent = counts_settled(&sending->counts) < list->entries;
    const char *cause = !has_unsent                   ? ""
                        : sending->trouble.length > 0 ? sending->trouble.data + 2
                                                      : "they could not be sent";
    if (list->left > 0 && (has_unsent || list->fault.length > 0))
        log_error("%" PRId64 " lines are left in %s: %s%s%s", list->left, list->path, cause,
                  has_unsent && list->fault.length > 0 ? "; " : "", text_span(&list->fault).data);
    else if (list->left > 0)
        log_error("%" PRId64 " lines are left in %s", list->left, list->path);
}

static int send_from(struct sending *sending, struct store *store)
{
    struct setup *setup = sending->setup;
    int64_t limit = sending->options->time_limit;
    sending->last_outcome = clock_now();
    sending->deadline = limit > 0 ? clock_now() + limit : NEVER;
    log_to_syslog(setup->settings->syslog_name);
    log_set_debug_level((int)setup->settings->debug_level);
    log_to_stderr(log_debug_level() > 0);

    struct session session = {.options = sending->options,
                              .setup = setup,
                              .store = store,
                              .sends = true,
                              .opens_all_connections = !keeps_order(sending),
                              .step = step,
                              .stopped = on_stopped,
                              .owner = sending};
    if (sending->list.entries > 0 && session_run(&session))
        spool_close();
    log_trouble_counts(true);
    log_to_stderr(true);

    struct offline where = {.directory = store->path,
                            .settings = setup->settings,
                            .instance = setup->instance,
                            .role = &setup->role};
    bool is_shortened = send_list_shorten(&sending->list, where, counts_settled(&sending->counts));
    store_remove_scratch(store);
    tls_forget_files();
    report(sending);
    return !is_shortened || sending->list.left > 0;
}

static int send_list(struct sending *sending)
{
    const char *path = sending->list.path, *name = path_name(path);
    char *directory = memory_format("%.*s.%s.sending", (int)(name - path), path, name);
    suit_settings(sending);
    struct store *store = prepare(sending, directory);
    free(directory);
    return store != NULL ? send_from(sending, store) : 1;
}

int send_run(const struct options *options)
{
    if (!inn_load())
        return 1;
    signal(SIGPIPE, SIG_IGN);
    system_tune_allocator();

    struct sending sending = {options, setup_load(options)};
    int status = 1;
    if (sending.setup->settings->report.errors > 0) {
        startup_log_report(sending.setup);
    } else {
        status = send_list_open(&sending.list, options->send_file) ? send_list(&sending) : 1;
        send_list_close(&sending.list);
    }
    text_free(&sending.trouble);
    text_free(&sending.reasons);
    free(sending.login);
    setup_free(sending.setup);
    return status;
}

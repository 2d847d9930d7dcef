#include "outfeed/control/commands.h"

#include "outfeed/base/log.h"
#include "outfeed/report/result.h"
#include "outfeed/report/status.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

struct call {
    const struct control_host *host;
    struct request_state *state;
    struct peer *peer;
    const char *argument; /* the word after the peer, or after a command that takes none */
    const char *second;   /* and the next, or NULL */
};

static json_t *run_mode(const struct call *call)
{
    json_t *daemon = status_of_master(master_snapshot(call->host->master));
    call->host->describe(call->host->owner, daemon);
    return json_pack("{sb sb so}", "ok", true, "running", true, "daemon", daemon);
}

/* It has been taken out of the configuration, and has nothing left. */
static bool is_gone(struct peer *peer)
{
    return !peer_is_configured(peer) && peer_snapshot(peer).pending.count == 0;
}

json_t *commands_status(const struct control_host *host, struct peer *only, bool detailed)
{
    const struct roster *roster = master_roster(host->master);
    json_t *status = run_mode(&(struct call){host}), *peers = json_array();
    for (size_t i = 0; i < (only != NULL ? 1 : roster_count(roster)); i++) {
        struct peer *peer = only != NULL ? only : roster_at(roster, i);
        if (only != NULL || !is_gone(peer))
            json_array_append_new(peers, status_of_peer(peer, detailed));
    }
    json_object_set_new(status, "peers", peers);
    return status;
}

/* At the start, every backlog and every day looks empty. */
static json_t *run_status(const struct call *call)
{
    if (scanner_is_starting(call->host->scanner) ||
        recorder_is_starting(master_services(call->host->master)->recorder))
        return NULL;
    return commands_status(call->host, call->peer, call->peer != NULL);
}

static json_t *run_pause(const struct call *call)
{
    int result = peer_set_pause(call->peer, call->argument);
    log_notice("%s: paused: %s", peer_name(call->peer), call->argument);
    if (result < 0)
        return result_failure("%s is paused, but only until the next restart: %s",
                              peer_name(call->peer), strerror(-result));
    return result_success("%s is paused", peer_name(call->peer));
}

static json_t *run_go(const struct call *call)
{
    struct peer_snapshot before = peer_snapshot(call->peer);
    int error = before.is_held ? peer_resume_refeed(call->peer) : 0;
    if (error < 0)
        return result_failure("cannot release the refeed of %s: %s", before.name, strerror(-error));
    if (before.pause_reason == NULL)
        return before.is_held ? result_success("the refeed of %s goes on", before.name)
                              : result_not_applicable("%s is not paused", before.name);
    int result = peer_set_pause(call->peer, NULL);
    log_notice("%s: going on after a pause", peer_name(call->peer));
    if (result < 0)
        return result_failure("%s goes on, but only until the next restart: %s",
                              peer_name(call->peer), strerror(-result));
    return result_success("%s goes on", peer_name(call->peer));
}

static json_t *run_flush(const struct call *call)
{
    enum peer_state state = peer_state(call->peer);
    if (peer_state_is_held(state))
        return result_not_applicable("%s is %s", peer_name(call->peer), peer_state_name(state));
    peer_retry_now(call->peer);
    scanner_scan_now(call->host->scanner);
    return result_success("%s is being tried again", peer_name(call->peer));
}

/* The steps of a command that must see the files as they are, and leave them as it says. */
enum step {
    STEP_BEGIN,
    STEP_SCAN,
    STEP_WORK,
    STEP_COMMIT,
    STEP_RECORD,
};

static bool has_scanned(const struct call *call)
{
    struct request_state *state = call->state;
    if (state->step == STEP_BEGIN) {
        state->step = STEP_SCAN;
        state->ticket = scanner_scan_now(call->host->scanner);
    }
    if (state->step == STEP_SCAN && scanner_has_scanned(call->host->scanner, state->ticket))
        state->step = STEP_WORK;
    return state->step != STEP_SCAN;
}

static bool has_committed(const struct call *call)
{
    struct request_state *state = call->state;
    struct store *store = master_services(call->host->master)->store;
    if (state->step == STEP_WORK) {
        state->step = STEP_COMMIT;
        state->ticket = store_next_commit_number(store);
        store_hurry(store);
    }
    if (state->step == STEP_COMMIT && store->commits_ended >= state->ticket) {
        state->step = STEP_RECORD;
        state->ticket = master_write_record(call->host->master);
    }
    return state->step == STEP_RECORD &&
           recorder_has_written(master_services(call->host->master)->recorder, state->ticket);
}

static json_t *describe_drop(const struct call *call, long long count)
{
    const char *name = peer_name(call->peer);
    int error = peer_drop_error(call->peer);
    if (error == -ECANCELED)
        return result_failure("dropped %lld articles for %s, and then the daemon began to stop; "
                              "run the command again",
                              count, name);
    if (error != 0)
        return result_failure(
            "dropped %lld articles for %s, and then could not change its backlog: %s", count, name,
            strerror(-error));
    if (scanner_has_leftovers(call->host->scanner))
        return result_failure(
            "dropped %lld articles for %s, but older files are still being taken over, "
            "and may have more; run the command again",
            count, name);
    return result_success("dropped %lld articles for %s", count, name);
}

static json_t *run_drop(const struct call *call)
{
    const char *name = peer_name(call->peer);
    struct request_state *state = call->state;
    int64_t dropped = peer_counts(call->peer)->of[COUNT_DROPPED];
    if (state->step == STEP_BEGIN) {
        state->count = dropped;
        struct drop_order order = {.ids = span_of(call->argument != NULL ? call->argument : "")};
        if (call->second != NULL && !span_number(span_of(call->second), 10, &order.arrived_before))
            return result_failure("expected a time");
        if (phase_is_stopping(master_services(call->host->master)->phase))
            return result_failure("the daemon is stopping; try again in a moment");
        if (peer_is_dropping(call->peer))
            return result_failure("another drop for %s is under way", name);
        if (!peer_begin_drop(call->peer, order))
            return result_not_applicable("another outfeed has the backlog of %s", name);
    }
    if (!has_scanned(call) || peer_is_dropping(call->peer) || !has_committed(call))
        return NULL;
    long long count = dropped - state->count;
    log_warning("%s: %lld articles dropped at the operator's command", name, count);
    json_t *result = describe_drop(call, count);
    json_object_set_new(result, "dropped", json_integer(count));
    return result;
}

static json_t *run_trace(const struct call *call)
{
    bool on = strcasecmp(call->argument, "on") == 0;
    if (!on && strcasecmp(call->argument, "off") != 0)
        return result_failure("expected on or off");
    peer_set_trace(call->peer, on);
    return result_success("tracing of %s is %s", peer_name(call->peer), on ? "on" : "off");
}

static json_t *run_reload(const struct call *call)
{
    struct text messages = {0};
    json_t *result = call->host->reload(call->host->owner, &messages)
                         ? result_success("the configuration is reloaded")
                         : result_failure("the configuration has errors; the old settings stay");
    json_t *lines = json_array();
    for (struct span rest = text_span(&messages), line; span_line(&rest, &line);)
        json_array_append_new(lines, json_stringn(line.data, line.length));
    json_object_set_new(result, "messages", lines);
    text_free(&messages);
    return result;
}

static json_t *run_shutdown(const struct call *call)
{
    call->host->shutdown(call->host->owner, call->argument);
    return result_success("shutting down");
}

/* For ctloutfeed's own use: the files and the daemon's idea of them are made to agree. */
static json_t *run_sync(const struct call *call)
{
    return has_scanned(call) && has_committed(call) ? result_success("in step with the disk")
                                                    : NULL;
}

enum takes {
    NO_PEER,
    ANY_PEER,
    A_PEER,
    A_PEER_OR_ALL,
};

static const struct command_row {
    const char *name;
    json_t *(*run)(const struct call *call);
    enum takes peer;
    bool takes_argument, only_reads;
} commands[] = {
    {"status", run_status, ANY_PEER, .only_reads = true},
    {"mode", run_mode, NO_PEER, .only_reads = true},
    {"sync", run_sync, NO_PEER, .only_reads = true},
    {"pause", run_pause, A_PEER_OR_ALL, .takes_argument = true},
    {"go", run_go, A_PEER_OR_ALL},
    {"flush", run_flush, A_PEER_OR_ALL},
    {"drop", run_drop, A_PEER},
    {"drop-some", run_drop, A_PEER, .takes_argument = true},
    {"trace", run_trace, A_PEER, .takes_argument = true},
    {"reload", run_reload, NO_PEER},
    {"shutdown", run_shutdown, NO_PEER, .takes_argument = true},
};

static bool applies_to(const struct command_row *row, struct peer *peer)
{
    struct peer_snapshot snapshot = peer_snapshot(peer);
    if (row->run == run_go)
        return snapshot.pause_reason != NULL || snapshot.is_held;
    return row->run == run_flush ? !peer_state_is_held(snapshot.state)
                                 : snapshot.pause_reason == NULL;
}

/* A peer that is paused already keeps its reason. */
static json_t *run_for_all(const struct command_row *row, struct call call)
{
    const struct roster *roster = master_roster(call.host->master);
    json_t *names = json_array(), *failure = NULL;
    for (size_t i = 0; i < roster_count(roster); i++) {
        call.peer = roster_at(roster, i);
        json_t *result = applies_to(row, call.peer) ? row->run(&call) : NULL;
        if (field_flag(result, "ok"))
            json_array_append_new(names, field_printable(peer_name(call.peer)));
        else if (failure == NULL)
            failure = json_incref(result);
        json_decref(result);
    }
    return result_for_all(row->name, names, failure);
}

json_t *commands_run(const struct control_host *host, const json_t *request,
                     struct request_state *state)
{
    const char *name = json_string_value(json_array_get(request, 0));
    const char *peer = json_string_value(json_array_get(request, 1));
    const struct command_row *row = commands;
    while (row < commands + COUNT_OF(commands) && (name == NULL || strcmp(name, row->name) != 0))
        row++;
    if (row == commands + COUNT_OF(commands))
        return result_failure("unknown command");
    if (state->may_only_read && !row->only_reads)
        return result_failure("only root and the news user may use %s", name);

    bool names_peer = row->peer != NO_PEER && (row->peer != ANY_PEER || peer != NULL);
    struct call call = {host, state, NULL,
                        json_string_value(json_array_get(request, 1U + names_peer)),
                        json_string_value(json_array_get(request, 2U + names_peer))};
    if ((names_peer && peer == NULL) || (row->takes_argument && call.argument == NULL))
        return result_failure("too few arguments for %s", name);
    if (row->peer == A_PEER_OR_ALL && strcmp(peer, COMMANDS_ALL_PEERS) == 0)
        return run_for_all(row, call);
    if (!names_peer ||
        (call.peer = roster_find(master_roster(host->master), span_of(peer))) != NULL)
        return row->run(&call);
    return result_no_such_peer(peer);
}

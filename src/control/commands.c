#include "outfeed/control/commands.h"

#include "outfeed/base/log.h"
#include "outfeed/control/status.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

struct call {
    const struct control_host *host;
    struct progress *progress;
    struct peer *peer;
    const char *argument; /* the word after the peer, or after a command that takes none */
};

static __attribute__((format(printf, 2, 0))) json_t *reply(bool ok, const char *format,
                                                           va_list arguments)
{
    char message[4096];
    vsnprintf(message, sizeof message, format, arguments);
    return json_pack("{sb so}", "ok", ok, ok ? "message" : "error", status_string(message));
}

json_t *commands_failure(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *result = reply(false, format, arguments);
    va_end(arguments);
    return result;
}

json_t *commands_success(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *result = reply(true, format, arguments);
    va_end(arguments);
    return result;
}

static json_t *run_mode(const struct call *call)
{
    json_t *daemon = status_of_master(master_snapshot(call->host->master));
    call->host->describe(call->host->owner, daemon);
    return json_pack("{sb sb so}", "ok", true, "running", true, "daemon", daemon);
}

json_t *commands_status(const struct control_host *host, struct peer *only, bool detailed)
{
    const struct roster *roster = master_roster(host->master);
    json_t *status = run_mode(&(struct call){host}), *peers = json_array();
    for (size_t i = 0; i < (only != NULL ? 1 : roster_count(roster)); i++)
        json_array_append_new(peers,
                              status_of_peer(only != NULL ? only : roster_at(roster, i), detailed));
    json_object_set_new(status, "peers", peers);
    return status;
}

static json_t *run_status(const struct call *call)
{
    return commands_status(call->host, call->peer, call->peer != NULL);
}

static json_t *run_pause(const struct call *call)
{
    int result = peer_set_pause(call->peer, call->argument);
    log_notice("%s: paused: %s", peer_name(call->peer), call->argument);
    if (result < 0)
        return commands_failure("%s is paused, but only until the next restart: %s",
                                peer_name(call->peer), strerror(-result));
    return commands_success("%s is paused", peer_name(call->peer));
}

static json_t *run_go(const struct call *call)
{
    if (peer_snapshot(call->peer).pause_reason == NULL)
        return commands_failure("%s is not paused", peer_name(call->peer));
    int result = peer_set_pause(call->peer, NULL);
    log_notice("%s: going on after a pause", peer_name(call->peer));
    if (result < 0)
        return commands_failure("%s goes on, but only until the next restart: %s",
                                peer_name(call->peer), strerror(-result));
    return commands_success("%s goes on", peer_name(call->peer));
}

static json_t *run_flush(const struct call *call)
{
    enum peer_state state = peer_state(call->peer);
    if (state < PEER_WAITING)
        return commands_failure("%s is %s", peer_name(call->peer), peer_state_name(state));
    peer_retry_now(call->peer);
    sweep_now(call->host->sweep);
    return commands_success("%s is being tried again", peer_name(call->peer));
}

/* The steps of a command that must see the files as they are, and leave them as it says. */
enum step {
    STEP_BEGIN,
    STEP_LOOK,
    STEP_WORK,
    STEP_COMMIT,
};

static bool has_looked(const struct call *call)
{
    struct progress *progress = call->progress;
    if (progress->step == STEP_BEGIN)
        *progress = (struct progress){STEP_LOOK, sweep_now(call->host->sweep), progress->count};
    if (progress->step == STEP_LOOK && sweep_has_looked(call->host->sweep, progress->ticket))
        progress->step = STEP_WORK;
    return progress->step >= STEP_WORK;
}

static bool has_committed(const struct call *call)
{
    struct progress *progress = call->progress;
    struct store *store = master_services(call->host->master)->store;
    if (progress->step == STEP_WORK) {
        *progress =
            (struct progress){STEP_COMMIT, store_next_commit_number(store), progress->count};
        store_hurry(store);
    }
    return store->commits_ended >= progress->ticket;
}

static json_t *run_drop(const struct call *call)
{
    const char *name = peer_name(call->peer);
    struct progress *progress = call->progress;
    int64_t dropped = peer_counts(call->peer)->of[COUNT_DROPPED];
    if (progress->step == STEP_BEGIN) {
        progress->count = dropped;
        if (!peer_begin_drop(call->peer))
            return commands_failure("another outfeed has the backlog of %s", name);
    }
    if (!has_looked(call) || peer_is_dropping(call->peer) || !has_committed(call))
        return NULL;
    long long count = dropped - progress->count;
    log_warning("%s: %lld articles dropped at the operator's command", name, count);
    json_t *result = commands_success("dropped %lld articles for %s", count, name);
    json_object_set_new(result, "dropped", json_integer(count));
    return result;
}

static json_t *run_trace(const struct call *call)
{
    bool on = strcasecmp(call->argument, "on") == 0;
    if (!on && strcasecmp(call->argument, "off") != 0)
        return commands_failure("expected on or off");
    peer_set_trace(call->peer, on);
    return commands_success("tracing of %s is %s", peer_name(call->peer), on ? "on" : "off");
}

static json_t *run_reload(const struct call *call)
{
    struct text messages = {0};
    json_t *result = call->host->reload(call->host->owner, &messages)
                         ? commands_success("the configuration is reloaded")
                         : commands_failure("the configuration has errors; the old settings stay");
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
    return commands_success("shutting down");
}

/* For ctloutfeed's own use: the files and the daemon's idea of them are made to agree. */
static json_t *run_sync(const struct call *call)
{
    return has_looked(call) && has_committed(call) ? commands_success("in step with the disk")
                                                   : NULL;
}

enum takes {
    NO_PEER,
    ANY_PEER,
    A_PEER,
};

static const struct {
    const char *name;
    enum takes peer;
    bool takes_argument;
    json_t *(*run)(const struct call *call);
} commands[] = {
    {"status", ANY_PEER, false, run_status},   {"mode", NO_PEER, false, run_mode},
    {"pause", A_PEER, true, run_pause},        {"go", A_PEER, false, run_go},
    {"flush", A_PEER, false, run_flush},       {"drop", A_PEER, false, run_drop},
    {"trace", A_PEER, true, run_trace},        {"reload", NO_PEER, false, run_reload},
    {"shutdown", NO_PEER, true, run_shutdown}, {"sync", NO_PEER, false, run_sync},
};

json_t *commands_run(const struct control_host *host, const json_t *request,
                     struct progress *progress)
{
    const char *name = json_string_value(json_array_get(request, 0));
    const char *peer = json_string_value(json_array_get(request, 1));
    for (size_t i = 0; name != NULL && i < COUNT_OF(commands); i++) {
        if (strcmp(name, commands[i].name) != 0)
            continue;
        bool names_peer =
            commands[i].peer == A_PEER || (commands[i].peer == ANY_PEER && peer != NULL);
        struct call call = {host, progress, NULL,
                            json_string_value(json_array_get(request, names_peer ? 2 : 1))};
        if ((names_peer && peer == NULL) || (commands[i].takes_argument && call.argument == NULL))
            return commands_failure("too few arguments for %s", name);
        if (names_peer &&
            (call.peer = roster_find(master_roster(host->master), span_of(peer))) == NULL)
            return commands_failure("there is no peer %s", peer);
        return commands[i].run(&call);
    }
    return commands_failure("unknown command");
}

#include "outfeed/control/commands.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/control/status.h"
#include "outfeed/feed/keeper.h"
#include "outfeed/inn/article.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

struct call {
    const struct control_host *host;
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
    const struct master *master = call->host->master;
    int disk_error = keeper_disk_error(master->keeper);
    json_t *daemon =
        json_pack("{ss sI sI sI sI so so sI sI}", "version", OUTFEED_VERSION, "started",
                  (json_int_t)(master->started / SECOND), "uptime_seconds",
                  (json_int_t)((clock_now() - master->started) / SECOND), "lines",
                  (json_int_t)master->lines, "malformed", (json_int_t)master->malformed,
                  "backlog_directory", status_string(master->store->path), "disk_error",
                  status_string(disk_error != 0 ? strerror(-disk_error) : NULL),
                  "queue_memory_bytes", (json_int_t)keeper_memory(master->keeper),
                  "article_memory_bytes", (json_int_t)article_cache_size());
    json_object_set_new(daemon, "unsaved", json_boolean(keeper_has_unsaved(master->keeper)));
    call->host->describe(call->host->owner, daemon);
    return json_pack("{sb sb so}", "ok", true, "running", true, "daemon", daemon);
}

json_t *commands_status(const struct control_host *host, const struct peer *only, bool detailed)
{
    json_t *status = run_mode(&(struct call){host}), *peers = json_array();
    const struct peer *peer;
    TAILQ_FOREACH (peer, &host->master->peers, link) {
        if (only == NULL || peer == only)
            json_array_append_new(peers, status_of_peer(peer, detailed));
    }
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
    log_notice("%s: paused: %s", call->peer->name, call->argument);
    if (result < 0)
        return commands_failure("%s is paused, but only until the next restart: %s",
                                call->peer->name, strerror(-result));
    return commands_success("%s is paused", call->peer->name);
}

static json_t *run_go(const struct call *call)
{
    if (call->peer->pause_reason == NULL)
        return commands_failure("%s is not paused", call->peer->name);
    int result = peer_set_pause(call->peer, NULL);
    pool_forgive(call->peer);
    log_notice("%s: going on after a pause", call->peer->name);
    if (result < 0)
        return commands_failure("%s goes on, but only until the next restart: %s", call->peer->name,
                                strerror(-result));
    return commands_success("%s goes on", call->peer->name);
}

static json_t *run_flush(const struct call *call)
{
    enum peer_state state = peer_state(call->peer);
    if (state < PEER_WAITING)
        return commands_failure("%s is %s", call->peer->name, peer_state_name(state));
    peer_retry_now(call->peer);
    call->host->sweep(call->host->owner);
    return commands_success("%s is being tried again", call->peer->name);
}

static json_t *run_drop(const struct call *call)
{
    struct master *master = call->host->master;
    if (store_is_claimed_elsewhere(master->store, BACKLOG_CLAIM, call->peer->name))
        return commands_failure("another outfeed has the backlog of %s", call->peer->name);
    call->host->sweep(call->host->owner);
    long long count = peer_drop_all(call->peer);
    keeper_commit_now(master->keeper, false);
    log_warning("%s: %lld articles dropped at the operator's command", call->peer->name, count);
    json_t *result = commands_success("dropped %lld articles for %s", count, call->peer->name);
    json_object_set_new(result, "dropped", json_integer(count));
    return result;
}

static json_t *run_trace(const struct call *call)
{
    bool on = strcasecmp(call->argument, "on") == 0;
    if (!on && strcasecmp(call->argument, "off") != 0)
        return commands_failure("expected on or off");
    call->peer->trace = on;
    return commands_success("tracing of %s is %s", call->peer->name, on ? "on" : "off");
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
    call->host->sweep(call->host->owner);
    keeper_commit_now(call->host->master->keeper, false);
    return commands_success("in step with the disk");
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

json_t *commands_run(const struct control_host *host, const json_t *request)
{
    const char *name = json_string_value(json_array_get(request, 0));
    const char *peer = json_string_value(json_array_get(request, 1));
    for (size_t i = 0; name != NULL && i < COUNT_OF(commands); i++) {
        if (strcmp(name, commands[i].name) != 0)
            continue;
        bool names_peer =
            commands[i].peer == A_PEER || (commands[i].peer == ANY_PEER && peer != NULL);
        struct call call = {host, NULL,
                            json_string_value(json_array_get(request, names_peer ? 2 : 1))};
        if ((names_peer && peer == NULL) || (commands[i].takes_argument && call.argument == NULL))
            return commands_failure("too few arguments for %s", name);
        if (names_peer && (call.peer = master_find(host->master, span_of(peer))) == NULL)
            return commands_failure("there is no peer %s", peer);
        return commands[i].run(&call);
    }
    return commands_failure("unknown command");
}

#include "outfeed/cmd/ctl.h"

#include "outfeed/base/lines.h"
#include "outfeed/control/client.h"
#include "outfeed/control/commands.h"
#include "outfeed/control/display.h"
#include "outfeed/control/metrics.h"
#include "outfeed/control/offline.h"
#include "outfeed/control/probe.h"
#include "outfeed/control/status.h"
#include "outfeed/spool/spool.h"

#include <errno.h>
#include <grp.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    REASON_LIMIT = 200,
    IDS_LIMIT = 256 * 1024 * 1024,
};

static bool is_ok(const json_t *reply)
{
    return json_is_true(json_object_get(reply, "ok"));
}

static bool is_down(const json_t *reply)
{
    return json_is_false(json_object_get(reply, "running"));
}

static json_t *explain(int result, const char *socket)
{
    if (result == -ETIMEDOUT)
        return commands_failure("the daemon did not answer in time");
    if (result == -EACCES)
        return commands_failure("cannot use %s: only root and the news user may", socket);
    if (result != -ESRCH)
        return commands_failure("cannot talk to the daemon at %s: %s", socket, strerror(-result));
    json_t *reply = commands_failure("the daemon is down: nothing listens at %s", socket);
    json_object_set_new(reply, "running", json_false());
    return reply;
}

static json_t *name_candidates(struct span paths)
{
    struct text names = {0};
    for (struct span path; span_line(&paths, &path);) {
        const char *name = (const char *)memrchr(path.data, '/', path.length) + strlen("/outfeed");
        int length = (int)(path.data + path.length - strlen(".sock") - name);
        text_format(&names, " %.*s", length > 0 ? length - 1 : 0, name + 1);
    }
    json_t *reply = commands_failure("several daemons are running; choose with -i:%s", names.data);
    text_free(&names);
    return reply;
}

/* Tries the socket that our own flags imply, and then any whose daemon fits them. */
static json_t *ask(struct ctl *ctl, const char *const *words, size_t count)
{
    const struct setup *setup = ctl->setup;
    json_t *reply = NULL;
    int result = client_ask(setup->socket, words, count, ctl->timeout, &reply);
    if (result != -ESRCH || setup->settings->control_socket != NULL)
        return result == 0 ? reply : explain(result, setup->socket);

    struct text paths = {0};
    struct client_wish wish = {
        ctl->options.instance, ctl->options.config != NULL ? setup->config : NULL,
        options_override(&ctl->options, "backlog-directory") ? setup->backlog_directory : NULL};
    size_t found = client_find(setup->run_directory, wish, ctl->timeout, &paths);
    if (found == 1) {
        paths.data[paths.length - 1] = '\0';
        result = client_ask(paths.data, words, count, ctl->timeout, &reply);
    }
    if (found > 1)
        reply = name_candidates(text_span(&paths));
    else if (result != 0)
        reply = explain(result, found == 1 ? paths.data : setup->socket);
    text_free(&paths);
    return reply;
}

static json_t *run_as_given(struct ctl *ctl)
{
    const char *words[] = {ctl->command, ctl->arguments[0],
                           ctl->count > 1 ? ctl->arguments[1] : NULL};
    return ask(ctl, words, ctl->count < 2 ? ctl->count + 1 : 3);
}

/* The reason is the last argument, and need not be quoted. */
static json_t *run_with_reason(struct ctl *ctl)
{
    size_t first = strcmp(ctl->command, "pause") == 0;
    struct text reason = {0};
    for (size_t i = first; i < ctl->count; i++)
        text_format(&reason, "%s%s", i > first ? " " : "", ctl->arguments[i]);
    const char *words[] = {ctl->command, first > 0 ? ctl->arguments[0] : reason.data, reason.data};
    json_t *reply = reason.length > 0 && reason.length <= REASON_LIMIT
                        ? ask(ctl, words, first + 2)
                        : commands_failure("expected a reason of 1 to %d bytes", REASON_LIMIT);
    text_free(&reason);
    return reply;
}

static struct offline files_in(const struct ctl *ctl, const char *directory)
{
    return (struct offline){directory, ctl->setup->settings, ctl->options.instance};
}

static json_t *run_status(struct ctl *ctl)
{
    json_t *reply = run_as_given(ctl);
    if (!is_down(reply) || ctl->setup->backlog_directory == NULL)
        return reply;
    json_decref(reply);
    return offline_status(files_in(ctl, ctl->setup->backlog_directory), ctl->arguments[0]);
}

static void show_status(const json_t *reply, struct text *out)
{
    if (json_object_get(reply, "peers") != NULL)
        display_status(reply, out);
}

static void show_mode(const json_t *reply, struct text *out)
{
    const json_t *daemon = json_object_get(reply, "daemon");
    if (!is_ok(reply))
        return;
    display_mode(reply, out);
    text_format(out, "Configuration: %s\nBacklog: %s\n",
                status_text(daemon, "config")[0] ? status_text(daemon, "config") : "none",
                status_text(daemon, "backlog_directory"));
}

static json_t *run_metrics(struct ctl *ctl)
{
    json_t *status = ask(ctl, (const char *[]){"status"}, 1);
    if (!is_ok(status))
        return status;
    struct text metrics = {0};
    metrics_format(status, &metrics);
    json_t *reply = json_pack("{sb ss}", "ok", true, "metrics", metrics.data);
    text_free(&metrics);
    json_decref(status);
    return reply;
}

static void show_metrics(const json_t *reply, struct text *out)
{
    text_add_string(out, status_text(reply, "metrics"));
}

static json_t *run_drop(struct ctl *ctl)
{
    if (ctl->force)
        return run_as_given(ctl);
    json_t *status = ask(ctl, (const char *[]){"status", ctl->arguments[0]}, 2);
    if (!is_ok(status))
        return status;
    const json_t *peer = json_array_get(json_object_get(status, "peers"), 0);
    fprintf(stderr, "Discard the %lld articles that are pending for %s? [y/N] ",
            (long long)status_integer(peer, "pending"), status_text(peer, "name"));
    json_decref(status);

    char line[16] = "";
    struct span answer = span_trim(
        (struct span){line, fgets(line, sizeof line, stdin) != NULL ? strcspn(line, "\n") : 0});
    if (span_is_nocase(answer, "y") || span_is_nocase(answer, "yes"))
        return run_as_given(ctl);
    return commands_failure("nothing is dropped; answer yes, or use --force");
}

static void show_list(const json_t *reply, const char *key, const char *prefix, struct text *out)
{
    const json_t *line;
    size_t index;
    json_array_foreach(json_object_get(reply, key), index, line)
        text_format(out, "%s%s\n", prefix, json_string_value(line));
}

static void show_reload(const json_t *reply, struct text *out)
{
    show_list(reply, "messages", "", out);
}

static void show_resend(const json_t *reply, struct text *out)
{
    show_list(reply, "not_stored", "not stored: ", out);
}

static json_t *explain_config(const struct ctl *ctl, const char *peer)
{
    const struct report *report = &ctl->setup->settings->report;
    if (report->errors == 0)
        return commands_failure("there is no peer %s", peer);
    return commands_failure("%.*s", (int)strcspn(report->messages.data, "\n"),
                            report->messages.data);
}

/* The peers of nntplink and of -y are in no file, but their daemon knows them. */
static const struct peer_settings *learn_peer(struct ctl *ctl, json_t **status)
{
    *status = ask(ctl, (const char *[]){"status", ctl->arguments[0]}, 2);
    const json_t *known = json_array_get(json_object_get(*status, "peers"), 0);
    if (status_text(known, "host")[0] == '\0')
        return NULL;
    struct peer_settings *peer = settings_add_peer(ctl->setup->settings, ctl->arguments[0]);
    peer->ip_name = (char *)status_text(known, "host");
    peer->port_number = status_integer(known, "port");
    return peer;
}

static json_t *run_probe(struct ctl *ctl)
{
    json_t *status = NULL;
    const struct peer_settings *peer = settings_find_peer(ctl->setup->settings, ctl->arguments[0]);
    if (peer == NULL)
        peer = learn_peer(ctl, &status);
    if (peer == NULL && ctl->setup->settings->dynamic_peers)
        peer = settings_add_peer(ctl->setup->settings, ctl->arguments[0]);
    json_t *reply =
        peer != NULL ? probe_run(peer, ctl->timeout) : explain_config(ctl, ctl->arguments[0]);
    json_decref(status);
    return reply;
}

static void show_probe(const json_t *reply, struct text *out)
{
    const json_t *step;
    size_t index;
    json_array_foreach(json_object_get(reply, "steps"), index, step)
        text_format(out, "%-12s %-7s %s\n", status_text(step, "step"), status_text(step, "result"),
                    status_text(step, "text"));
}

/* Where a peer's files are: as its daemon says, or else as the configuration and the disk do.
 * Returns NULL with the directory and the peer's own spelling, or the reply that says why not. */
static json_t *locate_backlog(struct ctl *ctl, char **directory, char **peer)
{
    json_t *status =
        run_status(&(struct ctl){ctl->options, ctl->timeout, .setup = ctl->setup,
                                 .command = "status", .arguments = ctl->arguments, .count = 1});
    const json_t *found = json_array_get(json_object_get(status, "peers"), 0);
    if (found == NULL && json_object_get(status, "peers") == NULL)
        return status;
    if (found != NULL) {
        *directory =
            memory_string(status_text(json_object_get(status, "daemon"), "backlog_directory"));
        *peer = memory_string(status_text(found, "name"));
        spool_configure(ctl->setup->spool);
    }
    json_t *failure = found == NULL ? explain_config(ctl, ctl->arguments[0]) : NULL;
    json_decref(status);
    return failure;
}

static void sync_daemon(struct ctl *ctl)
{
    json_decref(ask(ctl, (const char *[]){"sync"}, 1));
}

static json_t *export_to(struct ctl *ctl, const char *directory, const char *peer)
{
    sync_daemon(ctl);
    if (ctl->count == 1) {
        json_t *reply = offline_export(files_in(ctl, directory), peer, ctl->json ? NULL : stdout);
        if (!ctl->json)
            json_object_del(reply, "message"); /* stdout is the batch */
        return reply;
    }
    FILE *out = fopen(ctl->arguments[1], "ae");
    if (out == NULL)
        return commands_failure("cannot open %s: %s", ctl->arguments[1], strerror(errno));
    json_t *reply = offline_export(files_in(ctl, directory), peer, out);
    fsync(fileno(out));
    fclose(out);
    return reply;
}

/* Files that root made would be of no use to the daemon. */
static bool become_owner(const char *directory)
{
    struct stat status;
    return geteuid() != 0 || stat(directory, &status) < 0 || status.st_uid == 0 ||
           (setgroups(0, NULL) == 0 && setgid(status.st_gid) == 0 && setuid(status.st_uid) == 0);
}

static json_t *gather_ids(const struct ctl *ctl, struct text *ids)
{
    for (size_t i = 1; i < ctl->count; i++)
        text_format(ids, "%s ", ctl->arguments[i]);
    char chunk[16384];
    for (size_t count; ctl->count == 1 && (count = fread(chunk, 1, sizeof chunk, stdin)) > 0;) {
        text_add(ids, chunk, count);
        if (ids->length > IDS_LIMIT)
            return commands_failure("more than 256 MB of ids; send them in parts");
    }
    if (lines_are_utf16(text_span(ids)))
        return commands_failure("stdin is in UTF-16; expected UTF-8 or ASCII");
    for (size_t i = 0; i < ids->length; i++) {
        if (ids->data[i] == '\n')
            ids->data[i] = ' ';
    }
    return NULL;
}

static json_t *resend_to(struct ctl *ctl, const char *directory, const char *peer)
{
    struct text ids = {0};
    json_t *reply = gather_ids(ctl, &ids);
    if (reply == NULL && !become_owner(directory))
        reply = commands_failure("cannot become the owner of %s: %s", directory, strerror(errno));
    if (reply == NULL) {
        reply = offline_resend(directory, peer, lines_skip_mark(text_span(&ids)));
        sync_daemon(ctl);
    }
    text_free(&ids);
    return reply;
}

static json_t *run_on_backlog(struct ctl *ctl)
{
    char *directory = NULL, *peer = NULL;
    json_t *reply = locate_backlog(ctl, &directory, &peer);
    if (directory != NULL)
        reply = strcmp(ctl->command, "export") == 0 ? export_to(ctl, directory, peer)
                                                    : resend_to(ctl, directory, peer);
    spool_close();
    free(directory);
    free(peer);
    return reply;
}

static json_t *run_help(struct ctl *ctl)
{
    json_t *list = json_array();
    for (const struct ctl_command *command = ctl_commands; command->name != NULL; command++) {
        if (ctl->count == 0 || strcasecmp(ctl->arguments[0], command->name) == 0)
            json_array_append_new(list, json_pack("{ss ss ss}", "name", command->name, "arguments",
                                                  command->usage, "help", command->help));
    }
    json_t *reply = json_array_size(list) > 0 ? json_pack("{sb}", "ok", true)
                                              : commands_failure("there is no such command");
    json_object_set_new(reply, "commands", list);
    return reply;
}

static void show_help(const json_t *reply, struct text *out)
{
    const json_t *command;
    size_t index;
    json_array_foreach(json_object_get(reply, "commands"), index, command)
    {
        int width = 22 - (int)strlen(status_text(command, "name"));
        text_format(out, "  %s %-*s %s\n", status_text(command, "name"), width,
                    status_text(command, "arguments"), status_text(command, "help"));
    }
}

const struct ctl_command ctl_commands[] = {
    {"status", "[PEER]", 0, 1, "each peer's state, or one peer's connections", run_status,
     show_status},
    {"mode", "", 0, 0, "the daemon's own state", run_as_given, show_mode},
    {"metrics", "", 0, 0, "counters in Prometheus format", run_metrics, show_metrics},
    {"pause", "PEER REASON", 2, SIZE_MAX, "stop sending, and keep its articles", run_with_reason,
     NULL},
    {"go", "PEER", 1, 1, "end a pause", run_as_given, NULL},
    {"flush", "PEER", 1, 1, "reconnect and retry now", run_as_given, NULL},
    {"drop", "PEER", 1, 1, "discard all that is pending", run_drop, NULL},
    {"trace", "PEER on|off", 2, 2, "log each command and reply", run_as_given, NULL},
    {"probe", "PEER", 1, 1, "connect, and explain each step; needs no daemon", run_probe,
     show_probe},
    {"export", "PEER [FILE]", 1, 2, "write what is pending as a batch for innfeed", run_on_backlog,
     NULL},
    {"resend", "PEER [ID]...", 1, SIZE_MAX, "queue articles by id, given here or on stdin",
     run_on_backlog, show_resend},
    {"reload", "", 0, 0, "read the configuration again", run_as_given, show_reload},
    {"shutdown", "REASON", 1, SIZE_MAX, "save what is pending, and exit", run_with_reason, NULL},
    {"help", "[COMMAND]", 0, 1, "list the commands", run_help, show_help},
    {NULL, NULL, 0, 0, NULL, NULL, NULL},
};

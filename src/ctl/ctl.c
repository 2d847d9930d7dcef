#include "outfeed/ctl/ctl.h"

#include "outfeed/ctl/ctl_change.h"
#include "outfeed/ctl/ctl_look.h"
#include "outfeed/ctl/ctl_move.h"
#include "outfeed/ctl/probe.h"
#include "outfeed/offline/article_report.h"
#include "outfeed/report/display.h"
#include "outfeed/report/layout.h"
#include "outfeed/report/metrics.h"
#include "outfeed/report/result.h"
#include "outfeed/report/troubles.h"

#include <string.h>
#include <strings.h>

static json_t *ask_chosen(struct ctl *ctl, const char *const *words, size_t count)
{
    struct instance *instance;
    json_t *reply = ctl_choose(ctl, &instance);
    return reply != NULL ? reply : ctl_ask(ctl, instance, words, count);
}

static json_t *run_mode(struct ctl *ctl)
{
    json_t *reply = ask_chosen(ctl, (const char *[]){"mode"}, 1);
    if (field_flag(reply, "ok"))
        troubles_add(reply, &default_thresholds);
    return reply;
}

static json_t *run_shutdown(struct ctl *ctl)
{
    struct text reason = {0};
    json_t *reply = ctl_take_reason(ctl, 0, &reason);
    if (reply == NULL)
        reply = ask_chosen(ctl, (const char *[]){ctl->command, reason.data}, 2);
    text_free(&reason);
    return reply;
}

static void show_mode(const json_t *reply, struct text *out)
{
    const json_t *daemon = json_object_get(reply, "daemon");
    if (!field_flag(reply, "ok"))
        return;
    display_mode(reply, out);
    text_format(out, "Configuration: %s\nBacklog: %s\n",
                field_text(daemon, "config")[0] ? field_text(daemon, "config") : "none",
                field_text(daemon, "backlog_directory"));
}

static json_t *run_metrics(struct ctl *ctl)
{
    json_t *status = ask_chosen(ctl, (const char *[]){"status"}, 1);
    if (!field_flag(status, "ok"))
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
    text_add_string(out, field_text(reply, "metrics"));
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
    show_list(reply, "unreadable", "cannot be read: ", out);
}

/* The peers of -y are in no file, but their daemon knows them. */
static const struct peer_settings *learn_peer(struct settings *settings, const json_t *known)
{
    if (field_text(known, "host")[0] == '\0')
        return NULL;
    struct peer_settings *peer = settings_add_peer(settings, field_text(known, "name"));
    peer->ip_name = (char *)field_text(known, "host");
    peer->port_number = field_integer(known, "port");
    return peer;
}

static json_t *run_probe(struct ctl *ctl)
{
    const char *name = ctl->arguments[0];
    const struct peer_settings *peer = NULL;
    for (size_t i = 0; i < ctl->meant.count && peer == NULL; i++)
        peer = settings_find_peer(instances_at(&ctl->meant, i)->setup->settings, name);
    struct ring found = {0};
    struct setup *setup = instances_at(&ctl->meant, 0)->setup;
    json_t *statuses = peer == NULL ? ctl_statuses(ctl, name, &found) : NULL;
    if (peer == NULL)
        peer = learn_peer(setup->settings,
                          json_array_get(json_object_get(json_array_get(statuses, 0), "peers"), 0));
    if (peer == NULL && setup->settings->dynamic_peers)
        peer = settings_add_peer(setup->settings, name);
    json_t *reply = peer != NULL ? probe_run(peer, ctl->timeout) : ctl_explain_absence(ctl, name);
    json_decref(statuses);
    ring_free(&found);
    return reply;
}

static void show_probe(const json_t *reply, struct text *out)
{
    const json_t *step;
    size_t index;
    json_array_foreach(json_object_get(reply, "steps"), index, step)
        text_format(out, "%-12s %-7s %s\n", field_text(step, "step"), field_text(step, "result"),
                    field_text(step, "text"));
    if (field_text(reply, "not_tested")[0] != '\0')
        layout_wrap(out, 0, "Not tested: %s.", field_text(reply, "not_tested"));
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
                                              : result_failure("there is no such command");
    json_object_set_new(reply, "commands", list);
    return reply;
}

static void show_help(const json_t *reply, struct text *out)
{
    const json_t *command;
    size_t index;
    json_array_foreach(json_object_get(reply, "commands"), index, command)
    {
        int width = 22 - (int)strlen(field_text(command, "name"));
        text_format(out, "  %s %-*s %s\n", field_text(command, "name"), width,
                    field_text(command, "arguments"), field_text(command, "help"));
    }
}

const struct ctl_command ctl_commands[] = {
    {.name = "status",
     .usage = "[PEER]",
     .takes_peer = true,
     .most = 1,
     .help = "each peer's state, or one peer's day and connections",
     .run = ctl_status,
     .show = ctl_show_status},
    {.name = "health",
     .usage = "",
     .help = "one line and an exit code, for monitoring",
     .run = ctl_health,
     .show = ctl_show_health},
    {.name = "article",
     .usage = "ID",
     .least = 1,
     .most = 1,
     .help = "what has become of it, for each peer",
     .run = ctl_article,
     .show = article_report_display},
    {.name = "queue",
     .usage = "[PEER]",
     .takes_peer = true,
     .most = 1,
     .help = "what is pending: by age, or one peer's entries",
     .run = ctl_queue,
     .show = ctl_show_queue},
    {.name = "probe",
     .usage = "PEER",
     .takes_peer = true,
     .least = 1,
     .most = 1,
     .help = "connect, and explain each step",
     .run = run_probe,
     .show = show_probe},
    {.name = "mode",
     .usage = "",
     .help = "the daemon's own state",
     .run = run_mode,
     .show = show_mode},
    {.name = "metrics",
     .usage = "",
     .help = "counters in Prometheus format",
     .run = run_metrics,
     .show = show_metrics},
    {.name = "pause",
     .usage = "PEER REASON",
     .takes_peer = true,
     .least = 2,
     .most = SIZE_MAX,
     .help = "stop sending, and keep its articles",
     .run = ctl_steer},
    {.name = "go",
     .usage = "PEER",
     .takes_peer = true,
     .least = 1,
     .most = 1,
     .help = "end a pause, or the hold on a refeed",
     .run = ctl_steer},
    {.name = "flush",
     .usage = "PEER",
     .takes_peer = true,
     .least = 1,
     .most = 1,
     .help = "reconnect and retry now",
     .run = ctl_steer},
    {.name = "drop",
     .usage = "PEER [ID]...",
     .takes_peer = true,
     .least = 1,
     .most = SIZE_MAX,
     .help = "discard all that is pending, or some",
     .run = ctl_drop},
    {.name = "trace",
     .usage = "PEER on|off",
     .takes_peer = true,
     .least = 2,
     .most = 2,
     .help = "log each command and reply",
     .run = ctl_steer},
    {.name = "resend",
     .usage = "PEER [ID]...",
     .takes_peer = true,
     .least = 1,
     .most = SIZE_MAX,
     .help = "queue articles by id, given here or on stdin",
     .run = ctl_resend,
     .show = show_resend},
    {.name = "refeed",
     .usage = "PEER",
     .takes_peer = true,
     .least = 1,
     .most = 1,
     .help = "queue the stored articles that newsfeeds gives it",
     .run = ctl_refeed},
    {.name = "export",
     .usage = "PEER [FILE]",
     .takes_peer = true,
     .least = 1,
     .most = 2,
     .help = "write what is pending as a batch for innfeed",
     .run = ctl_export},
    {.name = "handback",
     .usage = "",
     .help = "give all that is pending back to innfeed",
     .run = ctl_handback},
    {.name = "reload",
     .usage = "",
     .help = "read the configuration again",
     .run = ctl_reload,
     .show = show_reload},
    {.name = "shutdown",
     .usage = "REASON",
     .least = 1,
     .most = SIZE_MAX,
     .help = "save what is pending, and exit",
     .run = run_shutdown},
    {.name = "help",
     .usage = "[COMMAND]",
     .most = 1,
     .help = "list the commands",
     .run = run_help,
     .show = show_help},
    {0},
};

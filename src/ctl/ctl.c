#include "outfeed/ctl/ctl.h"

#include "outfeed/ctl/ctl_article.h"
#include "outfeed/ctl/ctl_change.h"
#include "outfeed/ctl/ctl_flags.h"
#include "outfeed/ctl/ctl_look.h"
#include "outfeed/ctl/ctl_move.h"
#include "outfeed/ctl/ctl_probe.h"
#include "outfeed/ctl/ctl_report.h"
#include "outfeed/offline/article_report.h"
#include "outfeed/report/display.h"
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
    troubles_add(status, &default_thresholds);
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

static json_t *run_reload(struct ctl *ctl)
{
    json_t *reply = ctl_reload(ctl);
    json_object_set_new(reply, "warnings", ctl_find_mismatches(ctl));
    return reply;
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

static json_t *run_help(struct ctl *ctl)
{
    json_t *list = json_array();
    for (const struct ctl_command *command = ctl_commands; command->name != NULL; command++) {
        if (ctl->count == 0 || strcasecmp(ctl->arguments[0], command->name) == 0)
            json_array_append_new(
                list,
                json_pack("{ss ss ss so so}", "name", command->name, "arguments", command->usage,
                          "help", command->help, "options", ctl_flags_of(command->name), "example",
                          json_sprintf("ctloutfeed %s%s%s", command->name,
                                       command->example[0] != '\0' ? " " : "", command->example)));
    }
    json_t *reply = json_array_size(list) > 0 ? json_pack("{sb}", "ok", true)
                                              : result_failure("there is no such command");
    json_object_set_new(reply, "commands", list);
    return reply;
}

static void show_help(const json_t *reply, struct text *out)
{
    const json_t *command;
    const json_t *commands = json_object_get(reply, "commands"), *option;
    size_t index;
    if (json_array_size(commands) > 1) {
        ctl_flags_add_usage(out);
        text_add_string(out, "\nCommands:\n");
    }
    json_array_foreach(commands, index, command)
    {
        int width = 22 - (int)strlen(field_text(command, "name"));
        text_format(out, "  %s %-*s %s\n", field_text(command, "name"), width,
                    field_text(command, "arguments"), field_text(command, "help"));
    }
    if (json_array_size(commands) != 1)
        return;
    command = json_array_get(commands, 0);
    json_array_foreach(json_object_get(command, "options"), index, option)
        text_format(out, "%s  %-23s %s\n", index == 0 ? "\nOptions:\n" : "",
                    field_text(option, "form"), field_text(option, "help"));
    text_format(out,
                "\nExample:\n  %s\n\nFor the options of all commands, see ctloutfeed --help.\n",
                field_text(command, "example"));
}

const struct ctl_command ctl_commands[] = {
    {.name = "status",
     .usage = "[PEER]",
     .takes_peer = true,
     .most = 1,
     .help = "each peer's state, or one peer's day and connections",
     .example = "news.example.com",
     .run = ctl_status,
     .show = ctl_show_status},
    {.name = "health",
     .usage = "",
     .help = "one line and an exit code, for monitoring",
     .example = "--warning-age 2h --down-for 15m",
     .run = ctl_health,
     .show = ctl_show_health},
    {.name = "report",
     .usage = "[PEER]",
     .takes_peer = true,
     .most = 1,
     .help = "how each peering has gone, or one peer's days",
     .example = "news.example.com --since 365d",
     .run = ctl_report,
     .show = ctl_show_report},
    {.name = "article",
     .usage = "ID",
     .least = 1,
     .most = 1,
     .help = "what has become of it, for each peer",
     .example = "123@example.org",
     .run = ctl_article,
     .show = article_report_display},
    {.name = "queue",
     .usage = "[PEER]",
     .takes_peer = true,
     .most = 1,
     .help = "what is pending: by age, or one peer's entries",
     .example = "news.example.com",
     .run = ctl_queue,
     .show = ctl_show_queue},
    {.name = "probe",
     .usage = "PEER|HOST[:PORT]",
     .takes_peer = true,
     .least = 1,
     .most = 1,
     .help = "connect, and explain each step",
     .example = "news.example.com:433",
     .run = ctl_probe,
     .show = ctl_show_probe},
    {.name = "mode",
     .usage = "",
     .help = "the daemon's own state",
     .example = "",
     .run = run_mode,
     .show = show_mode},
    {.name = "metrics",
     .usage = "",
     .help = "counters in Prometheus format",
     .example = "",
     .run = run_metrics,
     .show = show_metrics},
    {.name = "pause",
     .usage = "PEER REASON",
     .takes_peer = true,
     .least = 2,
     .most = SIZE_MAX,
     .help = "stop sending, and keep its articles",
     .example = "news.example.com moving house",
     .run = ctl_steer},
    {.name = "go",
     .usage = "PEER",
     .takes_peer = true,
     .least = 1,
     .most = 1,
     .help = "end a pause, or the hold on a refeed",
     .example = "--all",
     .run = ctl_steer},
    {.name = "flush",
     .usage = "PEER",
     .takes_peer = true,
     .least = 1,
     .most = 1,
     .help = "reconnect and retry now",
     .example = "news.example.com",
     .run = ctl_steer},
    {.name = "drop",
     .usage = "PEER [ID]...",
     .takes_peer = true,
     .least = 1,
     .most = SIZE_MAX,
     .help = "discard all that is pending, or some",
     .example = "news.example.com --older-than 7d",
     .run = ctl_drop},
    {.name = "trace",
     .usage = "PEER on|off",
     .takes_peer = true,
     .least = 2,
     .most = 2,
     .help = "log each command and reply",
     .example = "news.example.com on",
     .run = ctl_steer},
    {.name = "resend",
     .usage = "PEER [ID]...",
     .takes_peer = true,
     .least = 1,
     .most = SIZE_MAX,
     .help = "queue articles by id, given here or on stdin",
     .example = "news.example.com 123@example.org",
     .run = ctl_resend,
     .show = show_resend},
    {.name = "refeed",
     .usage = "PEER",
     .takes_peer = true,
     .least = 1,
     .most = 1,
     .help = "queue the stored articles that newsfeeds gives it",
     .example = "news.example.com --since 3d --groups 'comp.*' --dry-run",
     .run = ctl_refeed},
    {.name = "export",
     .usage = "PEER [FILE]",
     .takes_peer = true,
     .least = 1,
     .most = 2,
     .help = "write what is pending as a batch for innfeed",
     .example = "news.example.com batch",
     .run = ctl_export},
    {.name = "handback",
     .usage = "",
     .help = "give all that is pending back to innfeed",
     .example = "",
     .run = ctl_handback},
    {.name = "reload",
     .usage = "",
     .help = "read the configuration again",
     .example = "",
     .run = run_reload,
     .show = show_reload},
    {.name = "shutdown",
     .usage = "REASON",
     .least = 1,
     .most = SIZE_MAX,
     .help = "save what is pending, and exit",
     .example = "upgrading",
     .run = run_shutdown},
    {.name = "help",
     .usage = "[COMMAND]",
     .most = 1,
     .help = "list the commands, or explain one",
     .example = "refeed",
     .run = run_help,
     .show = show_help},
    {0},
};

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/config/duration.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/ctl/ctl.h"
#include "outfeed/ctl/ctl_change.h"
#include "outfeed/ctl/ctl_look.h"
#include "outfeed/inn/inn.h"
#include "outfeed/report/health.h"
#include "outfeed/report/result.h"

#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define DEFAULT_TIMEOUT (30 * SECOND)

enum {
    EXIT_USAGE = 2,
    FIRST_LONG = 256,
};

static const char usage[] =
    "Usage: ctloutfeed [OPTION]... COMMAND [ARGUMENT]...\n"
    "Asks a running outfeed what it is doing, and tells it what to do.\n\n"
    "  -b, --backlog-directory DIR  as given to the daemon\n"
    "  -c, --config FILE            as given to the daemon\n"
    "  -i, --instance NAME          which daemon, by its name or its site's\n"
    "  -S, --control-socket FILE    the daemon's socket\n"
    "  -t, --timeout TIME           wait this long for an answer: 30s; 0 is for ever\n"
    "  -s, --silent                 print nothing but errors\n"
    "  -j, --json                   print the answer as JSON\n"
    "  -w, --watch                  redraw the status every second\n"
    "  -f, --force                  drop without asking\n"
    "  -h, --help                   print this, and exit\n"
    "  -v, --version                print the version, and exit\n";

static const struct {
    const char *name, *argument, *commands, *help;
} own_flags[CTL_FLAGS] = {
    [FLAG_ALL] = {"all", NULL, "pause go flush", "every peer, in place of PEER"},
    [FLAG_OLDER_THAN] = {"older-than", "TIME", "drop", "only what has waited that long"},
    [FLAG_SINCE] = {"since", "TIME", "refeed", "a date, or an age such as 3d"},
    [FLAG_UNTIL] = {"until", "TIME", "refeed", "likewise"},
    [FLAG_GROUPS] = {"groups", "PATTERNS", "refeed", "only these, as in newsfeeds"},
    [FLAG_EVERYTHING] = {"everything", NULL, "refeed", "pass over the peer's entry in newsfeeds"},
    [FLAG_IN_ORDER] = {"in-order", NULL, "refeed", "in order of arrival, on one connection"},
    [FLAG_DRY_RUN] = {"dry-run", NULL, "refeed", "only count"},
    [FLAG_WARNING_AGE] = {"warning-age", "TIME", "health", "of the oldest that is pending: 1h"},
    [FLAG_CRITICAL_AGE] = {"critical-age", "TIME", "health", "likewise: 1d"},
    [FLAG_WARNING_PENDING] = {"warning-pending", "N", "health", "for one peer: none"},
    [FLAG_CRITICAL_PENDING] = {"critical-pending", "N", "health", "likewise: none"},
    [FLAG_WARNING_FREE] = {"warning-free", "SIZE", "health", "on the backlog disk: 100M"},
    [FLAG_CRITICAL_FREE] = {"critical-free", "SIZE", "health", "likewise: 10M"},
    [FLAG_DOWN_FOR] = {"down-for", "TIME", "health", "before a peer is a warning: 0"},
};

static const struct option common_flags[] = {
    {"backlog-directory", required_argument, NULL, 'b'},
    {"config", required_argument, NULL, 'c'},
    {"instance", required_argument, NULL, 'i'},
    {"control-socket", required_argument, NULL, 'S'},
    {"timeout", required_argument, NULL, 't'},
    {"silent", no_argument, NULL, 's'},
    {"json", no_argument, NULL, 'j'},
    {"watch", no_argument, NULL, 'w'},
    {"force", no_argument, NULL, 'f'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'v'},

};

static bool parse_timeout(struct ctl *ctl)
{
    const char *fault = duration_parse(optarg, &ctl->timeout);
    if (fault != NULL)
        log_error("-t %.60s: %s", optarg, fault);
    ctl->has_timeout = true;
    return fault == NULL;
}

static void print_usage(void)
{
    fputs(usage, stdout);
    for (size_t i = 0; i < CTL_FLAGS; i++) {
        char *form = memory_format("--%s %s", own_flags[i].name,
                                   own_flags[i].argument != NULL ? own_flags[i].argument : "");
        printf("      %-24s %s: %s\n", form, own_flags[i].commands, own_flags[i].help);
        free(form);
    }
    fputs("\nCommands:\n", stdout);
}

static void take_flag(struct ctl *ctl, int flag)
{
    if (flag >= FIRST_LONG)
        ctl->flags[flag - FIRST_LONG] = optarg != NULL ? optarg : "";
    else if (flag == 'b' || flag == 'S')
        options_set(&ctl->options, flag == 'b' ? "backlog-directory" : "control-socket", optarg);
    else if (flag == 'c')
        ctl->options.config = optarg;
    else if (flag == 'i')
        ctl->options.instance = optarg;
    else if (flag == 'h' || flag == 'v')
        ctl->options.action = flag == 'h' ? ACTION_HELP : ACTION_VERSION;
    ctl->silent |= flag == 's';
    ctl->json |= flag == 'j';
    ctl->watch |= flag == 'w';
    ctl->force |= flag == 'f';
}

/* Returns false after a message about a bad one. */
static bool parse_flags(struct ctl *ctl, int argc, char **argv)
{
    struct option longs[COUNT_OF(common_flags) + CTL_FLAGS + 1] = {0};
    bool is_valid = true;
    memcpy(longs, common_flags, sizeof common_flags);
    for (size_t i = 0; i < CTL_FLAGS; i++)
        longs[COUNT_OF(common_flags) + i] = (struct option){
            own_flags[i].name, own_flags[i].argument != NULL, NULL, FIRST_LONG + (int)i};
    for (int flag; (flag = getopt_long(argc, argv, "b:c:i:S:t:sjwfhv", longs, NULL)) != -1;) {
        is_valid &= flag != '?' && (flag != 't' || parse_timeout(ctl));
        take_flag(ctl, flag);
    }

    bool helping = ctl->options.action == ACTION_HELP;
    ctl->command = helping ? "help" : argv[optind];
    ctl->arguments = argv + (helping || optind == argc ? argc : optind + 1);
    ctl->count = (size_t)(argv + argc - ctl->arguments);
    return is_valid;
}

/* Takes over the reply, and returns the exit status. `command` may be NULL. */
static int print_reply(const struct ctl *ctl, const struct ctl_command *command, json_t *reply)
{
    if (command != NULL && command->run == ctl_health && json_object_get(reply, "code") == NULL) {
        json_t *failure = reply;
        reply = health_unknown(field_text(failure, "error"));
        json_decref(failure);
    }
    bool ok = field_flag(reply, "ok");
    int failure = json_object_get(reply, "code") != NULL ? (int)field_integer(reply, "code")
                  : field_flag(reply, "bad_usage")       ? EXIT_USAGE
                                                         : 1;
    struct text out = {0};
    if (command != NULL && command->show != NULL)
        command->show(reply, &out);
    if (json_object_get(reply, "message") != NULL)
        text_format(&out, "%s\n", field_text(reply, "message"));
    const json_t *notes = json_object_get(reply, "notes"),
                 *warnings = json_object_get(reply, "warnings");
    for (size_t i = 0; i < json_array_size(notes); i++)
        text_format(&out, "  %s\n", json_string_value(json_array_get(notes, i)));

    if (ctl->json && !(ctl->silent && ok) && !field_flag(reply, "printed")) {
        json_dumpf(reply, stdout,
                   JSON_REAL_PRECISION(12) | (ctl->watch ? JSON_COMPACT : JSON_INDENT(2)));
        putchar('\n');
    } else if (!ctl->silent || (!ok && json_object_get(reply, "code") != NULL)) {
        if (ctl->watch)
            fputs(isatty(STDOUT_FILENO) ? "\033[H\033[2J" : "\n", stdout);
        fputs(text_span(&out).data, stdout);
    }
    ok &= fflush(stdout) == 0;
    for (size_t i = 0; i < json_array_size(warnings); i++)
        log_warning("%s", json_string_value(json_array_get(warnings, i)));
    if (json_object_get(reply, "error") != NULL)
        log_error("%s", field_text(reply, "error"));
    text_free(&out);
    json_decref(reply);
    return ok ? 0 : failure;
}

static bool names_peer(const struct ctl *ctl, const struct ctl_command *command)
{
    return command->takes_peer && ctl->count > 0 && ctl->flags[FLAG_ALL] == NULL;
}

static bool goes_with(enum ctl_flag flag, const struct ctl_command *command)
{
    for (struct span rest = span_of(own_flags[flag].commands), name;
         (name = span_word(&rest)).length > 0;) {
        if (span_is(name, command->name))
            return true;
    }
    return false;
}

static json_t *check_usage(const struct ctl *ctl, const struct ctl_command *command)
{
    if (ctl->command == NULL)
        return ctl_misuse("expected a command; see ctloutfeed help");
    if (command->name == NULL)
        return ctl_misuse("unknown command %.60s; see ctloutfeed help", ctl->command);
    for (enum ctl_flag i = 0; i < CTL_FLAGS; i++) {
        if (ctl->flags[i] != NULL && !goes_with(i, command))
            return ctl_misuse("--%s goes with: %s", own_flags[i].name, own_flags[i].commands);
    }
    bool is_for_all = ctl->flags[FLAG_ALL] != NULL;
    if (ctl->count + is_for_all < command->least || ctl->count + is_for_all > command->most)
        return ctl_misuse("usage: ctloutfeed %s %s", command->name, command->usage);
    if (ctl->watch && strcmp(command->name, "status") != 0)
        return ctl_misuse("--watch goes with status");
    if (names_peer(ctl, command) && !peer_name_is_valid(span_of(ctl->arguments[0])))
        return ctl_misuse("%.60s cannot be the name of a peer", ctl->arguments[0]);
    return NULL;
}

/* A peer may be given by its host, as for --send. A drop cannot be undone, and so needs its name.
 */
static json_t *run_command(struct ctl *ctl, const struct ctl_command *command)
{
    char *typed = ctl->arguments[0];
    const char *peer = names_peer(ctl, command) ? ctl_peer_of_host(ctl, typed) : NULL;
    if (peer == NULL)
        return command->run(ctl);
    if (command->run == ctl_drop)
        return result_failure("there is no peer %s; that is the host of peer %s", typed, peer);

    ctl->arguments[0] = (char *)peer;
    json_t *reply = command->run(ctl);
    ctl->arguments[0] = typed;
    return reply;
}

/* A channel whose inn.conf cannot be read is in a refuge, and can be asked all the same. */
static int run_once(struct ctl *ctl, const struct ctl_command *command)
{
    log_to_stderr(false);
    inn_load();
    log_to_stderr(true);
    json_t *reply = ctl_find_instances(ctl);
    if (reply == NULL && inn_load_error() != NULL && instances_at(&ctl->meant, 0)->socket == NULL)
        reply = result_failure("cannot read inn.conf: %s", inn_load_error());
    int status = print_reply(ctl, command, reply != NULL ? reply : run_command(ctl, command));
    ctl_forget_instances(ctl);
    return status;
}

static int run(struct ctl *ctl, bool has_good_flags)
{
    const struct ctl_command *command = ctl_commands;
    while (command->name != NULL &&
           (ctl->command == NULL || strcasecmp(command->name, ctl->command) != 0))
        command++;
    if (!has_good_flags)
        return command->run == ctl_health
                   ? print_reply(ctl, command, ctl_misuse("a bad command line"))
                   : EXIT_USAGE;
    json_t *complaint = check_usage(ctl, command);
    if (complaint != NULL)
        return print_reply(ctl, command->run == ctl_health ? command : NULL, complaint);

    ctl->command = command->name;
    if (strcmp(command->name, "help") == 0) {
        if (!ctl->json && ctl->count == 0)
            print_usage();
        return print_reply(ctl, command, command->run(ctl));
    }
    int status = run_once(ctl, command);
    while (ctl->watch && !ferror(stdout)) {
        sleep(1);
        status = run_once(ctl, command);
    }
    return status;
}

int main(int argc, char **argv)
{
    struct ctl ctl = {.options = {.action = ACTION_CHECK, .program = "outfeed"},
                      .timeout = DEFAULT_TIMEOUT};
    signal(SIGPIPE, SIG_IGN);
    bool has_good_flags = parse_flags(&ctl, argc, argv);
    if (!has_good_flags || ctl.options.action != ACTION_VERSION)
        return run(&ctl, has_good_flags);
    puts("ctloutfeed " OUTFEED_VERSION);
    return 0;
}

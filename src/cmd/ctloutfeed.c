#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/cmd/ctl.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/control/commands.h"
#include "outfeed/control/status.h"
#include "outfeed/inn/inn.h"

#include <getopt.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define DEFAULT_TIMEOUT (30 * SECOND)

enum {
    EXIT_USAGE = 2
};

static const char usage[] =
    "Usage: ctloutfeed [OPTION]... COMMAND [ARGUMENT]...\n"
    "Asks a running outfeed what it is doing, and tells it what to do.\n\n"
    "  -b, --backlog-directory DIR  as given to the daemon\n"
    "  -c, --config FILE            as given to the daemon\n"
    "  -i, --instance NAME          which daemon, where several run\n"
    "  -S, --control-socket FILE    the daemon's socket\n"
    "  -t, --timeout SECONDS        wait this long for an answer: 30; 0 is for ever\n"
    "  -s, --silent                 print nothing but errors\n"
    "  -j, --json                   print the answer as JSON\n"
    "  -w, --watch                  redraw the status every second\n"
    "  -f, --force                  drop without asking\n"
    "  -h, --help                   print this, and exit\n"
    "  -v, --version                print the version, and exit\n\n"
    "Commands:\n";

static const struct option longs[] = {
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
    {NULL, 0, NULL, 0},
};

static void override(struct options *options, const char *key)
{
    if (options->override_count < OVERRIDE_LIMIT)
        options->overrides[options->override_count++] = (struct setting_override){key, optarg};
}

static bool parse_timeout(struct ctl *ctl)
{
    char *end;
    double seconds = strtod(optarg, &end);
    bool valid = end != optarg && *end == '\0' && seconds >= 0 && seconds <= 1e9;
    if (valid)
        ctl->timeout = (int64_t)(seconds * SECOND);
    else
        log_error("expected a number of seconds after -t");
    return valid;
}

/* Returns false after a message about a bad one. */
static bool parse_flags(struct ctl *ctl, int argc, char **argv)
{
    for (int flag; (flag = getopt_long(argc, argv, "b:c:i:S:t:sjwfhv", longs, NULL)) != -1;) {
        if (flag == '?' || (flag == 't' && !parse_timeout(ctl)))
            return false;
        if (flag == 'b' || flag == 'S')
            override(&ctl->options, flag == 'b' ? "backlog-directory" : "control-socket");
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
    bool helping = ctl->options.action == ACTION_HELP;
    ctl->command = helping ? "help" : argv[optind];
    ctl->arguments = argv + (helping || optind == argc ? argc : optind + 1);
    ctl->count = (size_t)(argv + argc - ctl->arguments);
    return true;
}

/* Takes over the reply, and returns the exit status. `command` may be NULL. */
static int print_reply(const struct ctl *ctl, const struct ctl_command *command, json_t *reply)
{
    bool ok = json_is_true(json_object_get(reply, "ok"));
    struct text out = {0};
    if (command != NULL && command->show != NULL)
        command->show(reply, &out);
    if (json_object_get(reply, "message") != NULL)
        text_format(&out, "%s\n", status_text(reply, "message"));

    if (ctl->json && !(ctl->silent && ok)) {
        json_dumpf(reply, stdout,
                   JSON_REAL_PRECISION(12) | (ctl->watch ? JSON_COMPACT : JSON_INDENT(2)));
        putchar('\n');
    } else if (!ctl->silent) {
        if (ctl->watch)
            fputs(isatty(STDOUT_FILENO) ? "\033[H\033[2J" : "\n", stdout);
        fputs(text_span(&out).data, stdout);
    }
    ok &= fflush(stdout) == 0;
    if (json_object_get(reply, "error") != NULL)
        log_error("%s", status_text(reply, "error"));
    text_free(&out);
    json_decref(reply);
    return ok ? 0 : 1;
}

static json_t *check_usage(const struct ctl *ctl, const struct ctl_command *command)
{
    if (ctl->command == NULL)
        return commands_failure("expected a command; see ctloutfeed help");
    if (command->name == NULL)
        return commands_failure("unknown command %.60s; see ctloutfeed help", ctl->command);
    if (ctl->count < command->least || ctl->count > command->most)
        return commands_failure("usage: ctloutfeed %s %s", command->name, command->usage);
    if (ctl->watch && strcmp(command->name, "status") != 0)
        return commands_failure("--watch goes with status");
    if (ctl->count > 0 && strstr(command->usage, "PEER") != NULL &&
        !peer_name_is_valid(span_of(ctl->arguments[0])))
        return commands_failure("%.60s cannot be the name of a peer", ctl->arguments[0]);
    return NULL;
}

static int run(struct ctl *ctl)
{
    const struct ctl_command *command = ctl_commands;
    while (command->name != NULL &&
           (ctl->command == NULL || strcasecmp(command->name, ctl->command) != 0))
        command++;
    json_t *complaint = check_usage(ctl, command);
    if (complaint != NULL) {
        print_reply(ctl, NULL, complaint);
        return EXIT_USAGE;
    }
    ctl->command = command->name;
    if (strcmp(command->name, "help") == 0) {
        if (!ctl->json && ctl->count == 0)
            fputs(usage, stdout);
        return print_reply(ctl, command, command->run(ctl));
    }
    if (!inn_load())
        return print_reply(ctl, NULL, commands_failure("cannot read inn.conf"));

    ctl->setup = setup_load(&ctl->options);
    int status = print_reply(ctl, command, command->run(ctl));
    while (ctl->watch && !ferror(stdout)) {
        sleep(1);
        status = print_reply(ctl, command, command->run(ctl));
    }
    setup_free(ctl->setup);
    return status;
}

int main(int argc, char **argv)
{
    struct ctl ctl = {.options = {ACTION_CHECK, .program = "outfeed"}, .timeout = DEFAULT_TIMEOUT};
    signal(SIGPIPE, SIG_IGN);
    if (!parse_flags(&ctl, argc, argv))
        return EXIT_USAGE;
    if (ctl.options.action != ACTION_VERSION)
        return run(&ctl);
    puts("ctloutfeed " OUTFEED_VERSION);
    return 0;
}

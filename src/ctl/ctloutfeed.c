#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/ctl/ctl.h"
#include "outfeed/ctl/ctl_change.h"
#include "outfeed/ctl/ctl_flags.h"
#include "outfeed/ctl/ctl_look.h"
#include "outfeed/ctl/terminal.h"
#include "outfeed/inn/inn.h"
#include "outfeed/report/display.h"
#include "outfeed/report/health.h"
#include "outfeed/report/layout.h"
#include "outfeed/report/result.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define DEFAULT_TIMEOUT (30 * SECOND)

enum {
    EXIT_USAGE = 2,
    SPARE_ROWS = 2, /* for an error, and for the cursor */
};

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
    int rows = ctl->watch ? terminal_size().rows : 0;
    if (rows > SPARE_ROWS && json_object_get(reply, "peers") != NULL)
        display_status_within(reply, (size_t)(rows - SPARE_ROWS), &out);
    else if (command != NULL && command->show != NULL)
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

static json_t *check_usage(const struct ctl *ctl, const struct ctl_command *command)
{
    if (ctl->command == NULL)
        return ctl_misuse("expected a command; see ctloutfeed help");
    if (command->name == NULL)
        return ctl_misuse("unknown command %.60s; see ctloutfeed help", ctl->command);
    json_t *complaint = ctl_flags_check(ctl, command->name);
    if (complaint != NULL)
        return complaint;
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
    if (strcmp(command->name, "help") == 0)
        return print_reply(ctl, command, command->run(ctl));
    if (ctl->watch)
        terminal_listen();
    int status;
    do {
        layout_set_table_width(terminal_size().columns);
        status = run_once(ctl, command);
    } while (ctl->watch && !ferror(stdout) && terminal_wait(SECOND));
    pointers_free(&ctl->innd_mismatches);
    return ctl->watch && !ferror(stdout) ? 0 : status;
}

int main(int argc, char **argv)
{
    struct ctl ctl = {.options = {.action = ACTION_CHECK, .program = "outfeed"},
                      .timeout = DEFAULT_TIMEOUT};
    signal(SIGPIPE, SIG_IGN);
    bool has_good_flags = ctl_flags_parse(&ctl, argc, argv);
    if (!has_good_flags || ctl.options.action != ACTION_VERSION)
        return run(&ctl, has_good_flags);
    puts("ctloutfeed " OUTFEED_VERSION);
    return 0;
}

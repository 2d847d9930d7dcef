#include "outfeed/base/log.h"
#include "outfeed/base/peek.h"
#include "outfeed/cmd/check.h"
#include "outfeed/cmd/send.h"
#include "outfeed/daemon/worker.h"
#include "outfeed/inn/inn.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    EXIT_USAGE = 2
};

static int feed(struct options *options)
{
    log_as_daemon();
    log_to_syslog("innfeed");
    if (options->host != NULL && inn_load())
        setup_name_link(options);
    return parent_run(options, worker_run);
}

/* Files that root made would stop the real daemon. */
static bool give_up_root(const struct options *options)
{
    if (geteuid() != 0 || !inn_load())
        return true;
    struct setup *setup = setup_load(options);
    int result = setup_become_owner(setup);
    if (result < 0)
        log_error("cannot become the news user: %s", strerror(-result));
    setup_free(setup);
    return result == 0;
}

/* For when one of ctloutfeed's commands is given to outfeed, which would take it for a file. */
static const char *find_ctl_command(const struct options *options, int argc, char **argv)
{
    static const char *const names[] = {"status",   "health",  "article",  "queue",  "probe",
                                        "mode",     "metrics", "pause",    "go",     "flush",
                                        "drop",     "trace",   "resend",   "refeed", "export",
                                        "handback", "reload",  "shutdown", "report", "help"};
    if (options->input != INPUT_FUNNEL || options->host != NULL || optind >= argc ||
        access(argv[optind], F_OK) == 0)
        return NULL;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (strcasecmp(argv[optind], names[i]) == 0)
            return names[i];
    }
    return NULL;
}

static int run(struct options *options)
{
    /* If we exit on innd's channel, it starts us again at once, and throws away what it wrote. */
    bool on_channel = options->action == ACTION_FEED && options->input == INPUT_STDIN &&
                      peek_kind_of(STDIN_FILENO) == PEEK_SOCKET;
    if (options->fault.length > 0 && !on_channel) {
        log_error("%s", options->fault.data);
        return EXIT_USAGE;
    }
    if (options->action == ACTION_HELP)
        options_print_help(options);
    else if (options->action == ACTION_VERSION)
        puts("outfeed " OUTFEED_VERSION);
    else if (!give_up_root(options))
        return 1;
    else if (options->action == ACTION_SEND)
        return send_run(options);
    else
        return options->action != ACTION_FEED ? check_run(options) : feed(options);
    return 0;
}

/* A channel inherits innd's NOTIFY_SOCKET, and systemd warns about notifications from innd's
 * children. */
static void suit_stdin(struct options *options)
{
    if (peek_kind_of(STDIN_FILENO) != PEEK_SOCKET)
        return;
    const char *started = getenv("SYSTEMD_EXEC_PID");
    options_suit_socket(options, inn_is_at(STDIN_FILENO));
    if (options->under_innd || (started != NULL && strtol(started, NULL, 10) != getpid()))
        unsetenv("NOTIFY_SOCKET");
}

int main(int argc, char **argv)
{
    /* A file that we open must never pass for stdin, stdout or stderr. */
    int fd;
    while ((fd = open("/dev/null", O_RDWR)) >= 0 && fd <= STDERR_FILENO)
        continue;
    if (fd >= 0)
        close(fd);

    struct options options;
    options_parse(&options, argc, argv);
    const char *command = inn_is_at(STDIN_FILENO) ? NULL : find_ctl_command(&options, argc, argv);
    if (command != NULL)
        log_error("%s is a command of ctloutfeed: try `ctloutfeed %s`", command, command);
    suit_stdin(&options);
    int status = command != NULL ? EXIT_USAGE : run(&options);
    options_free(&options);
    return status;
}

#include "outfeed/base/log.h"
#include "outfeed/cmd/check.h"
#include "outfeed/cmd/worker.h"
#include "outfeed/inn/inn.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    EXIT_USAGE = 2
};

/* Links for one host may differ in port or delay, so only the first keeps the host's name for its
 * backlog. The others go by their sites'. */
static int feed(const struct options *given)
{
    struct options options = *given;
    char *site = NULL;
    log_to_syslog("innfeed");
    if (options.host != NULL && options.instance == options.host && inn_load()) {
        struct role role = {options.program, text_span(&options.arguments).data,
                            .sole_peer = options.host};
        site = sites_name_later_link(&role);
        options.instance = site != NULL ? site : options.host;
    }
    int status = parent_run(&options, worker_run);
    free(site);
    return status;
}

static int run(const struct options *options)
{
    /* If we exit on innd's channel, it starts us again at once, and throws away what it wrote. */
    struct stat input;
    bool on_channel = options->action == ACTION_FEED && options->source == SOURCE_STDIN &&
                      fstat(STDIN_FILENO, &input) == 0 && S_ISSOCK(input.st_mode);
    if (options->fault.length > 0 && !on_channel) {
        log_error("%s", options->fault.data);
        return EXIT_USAGE;
    }
    if (options->action == ACTION_HELP)
        options_print_help(options);
    else if (options->action == ACTION_VERSION)
        puts("outfeed " OUTFEED_VERSION);
    else if (options->action != ACTION_FEED)
        return check_run(options);
    else
        return feed(options);
    return 0;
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
    int status = run(&options);
    options_free(&options);
    return status;
}

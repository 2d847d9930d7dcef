#include "outfeed/base/log.h"
#include "outfeed/cmd/setup.h"
#include "outfeed/cmd/worker.h"
#include "outfeed/inn/inn.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    EXIT_USAGE = 2
};

static void check_newsfeeds(const struct setup *setup, struct report *report)
{
    struct newsfeeds *newsfeeds = sites_load();
    fputs(text_span(&newsfeeds->report.messages).data, stderr);
    report->errors += newsfeeds->report.errors;
    if (newsfeeds->site_count > 0 && setup->role.sole_peer == NULL)
        sites_check(newsfeeds, &setup->role, setup->settings, report);
    newsfeeds_free(newsfeeds);
}

static void show(const struct options *options, const struct setup *setup, struct report *report)
{
    const struct peer_settings *peer =
        options->peer != NULL ? settings_find_peer(setup->settings, options->peer) : NULL;
    struct text description = {0};
    if (options->peer != NULL && peer == NULL)
        report_error(report, "command line", "there is no peer %s", options->peer);
    else
        settings_describe(setup->settings, peer, &description);
    fputs(text_span(&description).data, stdout);
    text_free(&description);
}

static int check(const struct options *options)
{
    if (!inn_load())
        return 1;
    struct setup *setup = setup_load(options);
    struct report *report = &setup->settings->report;
    if (report->errors == 0 && options->action == ACTION_SHOW)
        show(options, setup, report);
    if (report->errors == 0)
        check_newsfeeds(setup, report);
    fputs(text_span(&report->messages).data, stderr);

    int status = report->errors > 0;
    if (status == 0 && options->action == ACTION_CHECK)
        printf("%s is good: %zu peer%s\n",
               setup->config != NULL ? setup->config : "The command line",
               setup->settings->peer_count, setup->settings->peer_count == 1 ? "" : "s");
    setup_free(setup);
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
        return check(options);
    else {
        log_to_syslog("innfeed");
        return parent_run(options, worker_run);
    }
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

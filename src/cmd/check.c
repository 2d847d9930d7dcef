#include "outfeed/cmd/check.h"

#include "outfeed/base/file.h"
#include "outfeed/cmd/check_newsfeeds.h"
#include "outfeed/inn/history.h"
#include "outfeed/inn/inn.h"
#include "outfeed/inn/sm.h"
#include "outfeed/instance/mismatch.h"
#include "outfeed/queue/store.h"
#include "outfeed/recover/abandoned_directories.h"
#include "outfeed/spool/cycbuff.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

/* The files are shown as they come out, with inn.conf and the instance's name applied. */
static void show(const struct options *options, const struct setup *setup, struct report *report)
{
    struct settings placed = *setup->settings;
    const struct peer_settings *peer =
        options->peer != NULL ? settings_find_peer(&placed, options->peer) : NULL;
    struct text description = {0};
    placed.news_spool = setup->spool;
    placed.backlog_directory = setup->backlog_directory;
    placed.pid_file = setup->pid_file;
    placed.log_file = setup->log_file;
    placed.status_file = setup->status_file;
    placed.control_socket = setup->socket;
    if (options->peer != NULL && peer == NULL)
        report_error(report, "command line", "there is no peer %s", options->peer);
    else
        settings_describe(&placed, peer, &description);
    fputs(text_span(&description).data, stdout);
    text_free(&description);
}

static void check_directories(const struct setup *setup, const struct newsfeeds *newsfeeds,
                              struct report *report)
{
    struct text cause = {0};
    struct ring abandoned = {0};
    if (store_explain(setup->backlog_directory, &cause))
        report_error(report, "backlog-directory", "%s", cause.data);
    abandoned_find(setup->backlog_directory, newsfeeds, false, &abandoned);
    for (size_t i = 0; i < abandoned.count; i++) {
        const char *directory =
            ((struct abandoned_directory *)pointers_at(&abandoned, i))->directory;
        if (abandoned_hold_articles(directory))
            report_warning(
                report, directory,
                "holds articles; an outfeed that has their peers takes them over when it runs");
    }
    abandoned_free(&abandoned);
    text_free(&cause);
}

static void check_spool(struct report *report)
{
    struct text cause = {0}, new_buffer = {0};
    int status = sm_check(&cause);
    if (status == CHILD_NO_STATUS)
        report_warning(report, "the spool", "INN cannot confirm that articles are missing: %s",
                       cause.data);
    else if (status != 0 && cycbuff_find_new(&new_buffer))
        report_warning(report, "the spool", "%s cannot be read before innd has set it up",
                       new_buffer.data);
    else if (status != 0)
        report_error(
            report, "the spool", "INN %s cannot open it as %s/storage.conf describes it: %s",
            inn()->version != NULL ? inn()->version : "itself", inn()->pathetc, cause.data);
    text_free(&new_buffer);
    text_free(&cause);
}

/* A channel's lines have tokens. Only a log names articles by their ids alone. */
static void check_history(const struct setup *setup, struct report *report)
{
    struct text cause = {0};
    char *path = history_path();
    bool works = history_check(&cause);
    if (!works && setup->input == INPUT_LOG)
        report_error(report, path, "cannot open INN's history: %s", cause.data);
    else if (!works)
        report_warning(report, path, "cannot open INN's history, which resend and refeed need: %s",
                       cause.data);
    text_free(&cause);
    free(path);
}

/* It is usual to check newsfeeds before innd reloads it, so that is no error. Returns whether
 * there is something left to do. */
static bool check_what_runs(const struct setup *setup, const struct newsfeeds *newsfeeds,
                            struct report *report)
{
    struct ring found = {0};
    mismatch_find_idle_entries(newsfeeds, &found);
    mismatch_find_unread_edit(newsfeeds, setup, &found);
    mismatch_find_in_innd(newsfeeds, &found);
    bool has_found = found.count > 0;
    for (size_t i = 0; i < found.count; i++)
        report_warning(report, "not in effect", "%s", (char *)pointers_at(&found, i));
    pointers_free(&found);
    return has_found;
}

static void check_status_file(const struct setup *setup, struct report *report)
{
    char *directory = path_directory(setup->status_file);
    if ((setup->settings->gen_html || setup->settings->status_file != NULL) &&
        strcmp(directory, setup->run_directory) != 0 && access(directory, F_OK) < 0)
        report_warning(report, setup->settings->gen_html ? "gen-html" : "status-file",
                       "there is no %s, so %s cannot be written; " MAKE_DIRECTORY_ADVICE, directory,
                       path_name(setup->status_file), directory);
    free(directory);
}

static void tell_of_logins(const struct settings *settings)
{
    struct text names = {0};
    for (size_t i = 0; i < settings->peer_count; i++) {
        if (settings->peers[i]->inherits_login)
            text_format(&names, " %s", settings->peers[i]->name);
    }
    if (names.length > 0)
        printf("These peers get a username and password from outside their entries:%s\n",
               names.data);
    text_free(&names);
}

/* Links need no configuration. */
static bool has_only_links(const struct options *options, const struct newsfeeds *newsfeeds)
{
    char *config = setup_find_config(options);
    bool has_link = false,
         needs_config = options->config != NULL || config == NULL || access(config, F_OK) == 0;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        struct span rest;
        has_link |= sites_runs(&newsfeeds->sites[i], LINK_PROGRAM, &rest);
        needs_config |= sites_runs(&newsfeeds->sites[i], "outfeed", &rest);
    }
    free(config);
    return has_link && !needs_config;
}

int check_run(const struct options *given)
{
    if (!inn_load())
        return 1;
    struct options options = *given;
    struct newsfeeds *newsfeeds = sites_load();
    bool is_for_links = has_only_links(&options, newsfeeds);
    options.config = is_for_links ? "/dev/null" : options.config;
    struct setup *setup = setup_load(&options);
    struct report *report = &setup->settings->report;
    if (report->errors == 0 && options.action == ACTION_SHOW)
        show(&options, setup, report);
    bool is_pending = false;
    if (report->errors == 0) {
        fputs(text_span(&newsfeeds->report.messages).data, stderr);
        report->errors += newsfeeds->report.errors;
        if (newsfeeds->site_count > 0)
            check_newsfeeds(newsfeeds, setup, report);
        if (setup->backlog_directory != NULL)
            check_directories(setup, newsfeeds, report);
        is_pending = check_what_runs(setup, newsfeeds, report);
        if (inn()->present) {
            check_status_file(setup, report);
            check_spool(report);
            check_history(setup, report);
        }
    }

    fputs(text_span(&report->messages).data, stderr);
    int status = report->errors + report->faults > 0;
    if (status == 0 && options.action == ACTION_CHECK && is_for_links) {
        printf("The links in %s are good\n", newsfeeds->path);
    } else if (status == 0 && options.action == ACTION_CHECK) {
        tell_of_logins(setup->settings);
        printf("%s is good: %zu peer%s%s\n",
               setup->config != NULL ? setup->config : "The command line",
               setup->settings->peer_count, setup->settings->peer_count == 1 ? "" : "s",
               is_pending ? "; but see what is not in effect" : "");
    }
    newsfeeds_free(newsfeeds);
    setup_free(setup);
    return status;
}

#include "outfeed/instance/setup.h"

#include "outfeed/base/file.h"
#include "outfeed/base/process.h"
#include "outfeed/inn/inn.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

/* Made absolute, so that it means the same to ctloutfeed. */
static char *locate(const char *base, const char *path)
{
    char *here = getcwd(NULL, 0), *within = path_join(base, path), *full = path_join(here, within);
    free(within);
    free(here);
    return full;
}

/* A file to be read is looked for where INN would, and then where the user stands. */
static char *find_file(const char *base, const char *path)
{
    char *found = locate(base, path);
    if (access(found, F_OK) == 0 || access(path, F_OK) < 0)
        return found;
    free(found);
    return locate(NULL, path);
}

char *setup_find_config(const struct options *options)
{
    if (options->config != NULL)
        return find_file(inn()->pathetc, options->config);
    if ((options->host != NULL && options->action != ACTION_SEND) || !inn()->present)
        return NULL;
    char *ours = locate(inn()->pathetc, "outfeed.conf");
    if (access(ours, F_OK) == 0)
        return ours;
    free(ours);
    char *innfeeds = locate(inn()->pathetc, "innfeed.conf");
    if (access(innfeeds, F_OK) == 0 ||
        (options_override(options, "dynamic-peers") == NULL && options->host == NULL))
        return innfeeds;
    free(innfeeds);
    return NULL;
}

static char *stem(const char *path, const char *suffix)
{
    struct span name = span_of(path);
    while (name.length > 1 && name.data[name.length - 1] == '/')
        name.length--;
    const char *slash = memrchr(name.data, '/', name.length);
    name = span_after(name, slash != NULL ? (size_t)(slash - name.data) + 1 : 0);
    span_strip_suffix(&name, suffix);
    return memory_substring(name.data, name.length);
}

static bool is_usual(const char *name)
{
    return strcmp(name, "innfeed") == 0 || strcmp(name, "outfeed") == 0 ||
           strcmp(name, "innfeed!") == 0 || strcmp(name, USUAL_FEED) == 0;
}

/* An instance that is told apart by one of these has its own pid file and status file. */
static const char *given_name(const struct options *options)
{
    if (options->instance != NULL)
        return options->instance;
    if (options->input == INPUT_SITE && !is_usual(options->input_name))
        return options->input_name;
    return options->input == INPUT_BACKLOG ? "batch" : NULL;
}

/* Failing that, whatever differs from the defaults names its socket. */
static char *name_instance(const struct options *options, const struct setup *setup)
{
    if (given_name(options) != NULL)
        return memory_string(given_name(options));
    const char *clues[][2] = {{setup->settings->pid_file, ".pid"},
                              {options_override(options, "backlog-directory"), ""},
                              {options->config, ".conf"}};
    for (size_t i = 0; inn()->present && i < COUNT_OF(clues); i++) {
        char *name = stem(clues[i][0] != NULL ? clues[i][0] : "innfeed", clues[i][1]);
        if (!is_usual(name))
            return name;
        free(name);
    }
    return memory_string("");
}

/* Without INN, a default file is in the backlog directory, and a named one where the user stands.
 */
static char *place_file(const struct setup *setup, const char *inn_directory, const char *named,
                        const char *instance, const char *suffix)
{
    char *usual =
        memory_format("%s.%s", strcmp(suffix, "sock") == 0 ? "outfeed" : "innfeed", suffix);
    bool is_own = named != NULL && strcmp(named, usual) != 0,
         has_name = instance != NULL && instance[0] != '\0';
    char *name = has_name ? memory_format("outfeed-%s.%s", instance, suffix) : memory_string(usual);
    free(usual);
    if (is_own) {
        free(name);
        return locate(inn_directory, named);
    }
    char *path = locate(inn_directory != NULL ? inn_directory : setup->backlog_directory, name);
    free(name);
    return path;
}

/* The directory that outfeed@.service gives an instance. */
static void prefer_own_directory(struct setup *setup, const char *instance)
{
    char *own = memory_format("%s-%s", setup->backlog_directory, instance);
    if (access(own, F_OK) == 0) {
        free(setup->backlog_directory);
        setup->backlog_directory = own;
    } else {
        free(own);
    }
}

static const char *choose_spool(const struct setup *setup)
{
    struct settings *settings = setup->settings;
    if (settings->news_spool == NULL)
        return inn()->patharticles;
    if (!settings->is_innfeeds_file || !inn()->present || access(settings->news_spool, F_OK) == 0)
        return settings->news_spool;
    report_warning(&settings->report, setup->config,
                   "news-spool: there is no %s, so patharticles is used", settings->news_spool);
    return inn()->patharticles;
}

static void place_files(struct setup *setup, const struct options *options)
{
    struct settings *settings = setup->settings;
    if (settings->backlog_directory != NULL || inn()->present)
        setup->backlog_directory =
            locate(inn()->pathspool,
                   settings->backlog_directory ? settings->backlog_directory : "innfeed");
    else if (options->action == ACTION_FEED && settings->report.errors == 0)
        settings_refuse(settings, "command line",
                        "there is no inn.conf: set INNCONF, or name a backlog directory");

    if (options->action != ACTION_FEED && options->instance != NULL && inn()->present &&
        settings->backlog_directory == NULL)
        prefer_own_directory(setup, options->instance);

    const char *run_directory = inn()->present ? inn()->pathrun : setup->backlog_directory;
    const char *spool = choose_spool(setup);
    setup->run_directory = locate(NULL, run_directory != NULL ? run_directory : ".");
    setup->spool = spool != NULL ? memory_string(spool) : NULL;
    setup->instance = name_instance(options, setup);
    setup->socket =
        place_file(setup, inn()->pathrun, settings->control_socket, setup->instance, "sock");
    setup->pid_file =
        place_file(setup, inn()->pathrun, settings->pid_file, given_name(options), "pid");
    setup->status_file = place_file(setup, settings->gen_html ? inn()->pathhttp : inn()->pathlog,
                                    settings->status_file, given_name(options), "status");
    if (inn()->present || settings->log_file != NULL)
        setup->log_file = place_file(setup, inn()->pathlog, settings->log_file, NULL, "log");
}

/* nntplink's files are in pathoutgoing, and named after its host. */
static char *locate_input(const struct setup *setup, const struct options *options,
                          const char *name)
{
    if (setup->input == INPUT_SITE) {
        struct newsfeeds *newsfeeds = sites_load();
        char *file = sites_file(newsfeeds_find(newsfeeds, name), name), *path = locate(NULL, file);
        newsfeeds_free(newsfeeds);
        free(file);
        return path;
    }
    if (setup->input == INPUT_LOG)
        return find_file(inn()->pathlog, name != NULL ? name : "news");
    if (name == NULL)
        return locate(inn()->pathoutgoing, options->batch != NULL ? options->batch : options->host);
    if (setup->input == INPUT_FILE)
        return locate(inn()->pathoutgoing, name);
    return find_file(setup->backlog_directory, name);
}

/* innd's log has the names of sites, and a link is given that of a host. */
static void check_log(struct setup *setup, const struct options *options)
{
    struct report *report = &setup->settings->report;
    if (inn()->present && !inn()->logsitename)
        (options->action == ACTION_FEED ? report_warning : report_error)(
            report, "inn.conf",
            "logsitename is false, so innd's log names no sites, and nothing is sent from it");
    if (options->host == NULL || options->site != NULL)
        return;
    struct newsfeeds *newsfeeds = sites_load();
    const struct site *site = sites_find_host(newsfeeds, options->host);
    if (site != NULL)
        setup->site = memory_string(site->name);
    else if (newsfeeds->site_count > 0)
        report_warning(
            report, newsfeeds->path,
            "no site stands for %s, so the log will not name it; give its site with --site",
            options->host);
    newsfeeds_free(newsfeeds);
}

struct setup *setup_load(const struct options *options)
{
    struct setup *setup = memory_zeroed(sizeof *setup);
    struct stat status;
    setup->config = setup_find_config(options);
    if (setup->config != NULL && stat(setup->config, &status) == 0 && S_ISREG(status.st_mode))
        setup->config_modified = file_modified(&status);
    struct settings *settings = setup->settings =
        settings_load(setup->config, options->overrides, options->override_count);
    if (inn_load_error() != NULL)
        settings_refuse(settings, "inn.conf", inn_load_error());
    else if (options->fault.length > 0)
        settings_refuse(settings, "command line", options->fault.data);
    else if (setup->config == NULL && options->host == NULL && !settings->dynamic_peers &&
             !inn()->present)
        settings_refuse(settings, "command line",
                        "there is no inn.conf: set INNCONF, or give -c and -b");
    if (options->host != NULL && settings->report.errors == 0)
        settings_keep_only(settings,
                           options->action == ACTION_SEND
                               ? settings_name_of_host(settings, options->host)
                               : options->host,
                           options->instance);
    place_files(setup, options);

    bool has_funnel_key =
        settings->input_file != NULL && options->host == NULL && !options->under_innd;
    if (settings->input_file != NULL && options->under_innd)
        report_warning(&settings->report, setup->config != NULL ? setup->config : "command line",
                       "input-file is ignored on innd's channel");
    setup->input = options->input == INPUT_STDIN && has_funnel_key ? INPUT_FUNNEL : options->input;
    if (options->input_path != NULL)
        setup->input_path = memory_string(options->input_path);
    else if (input_is_followed(setup->input))
        setup->input_path = locate_input(setup, options,
                                         options->input == INPUT_STDIN ? settings->input_file
                                                                       : options->input_name);
    if (setup->input == INPUT_LOG)
        check_log(setup, options);
    setup->role = (struct role){
        .program = options->program,
        .arguments = text_span(&options->arguments).data,
        .on_channel = setup->input == INPUT_STDIN || setup->input == INPUT_BACKLOG,
        .followed_site = setup->input == INPUT_SITE ? options->input_name : NULL,
        .followed_path = setup->input_path,
        .follows_log = setup->input == INPUT_LOG,
        .rotates_input = input_is_rotated_by_us(setup->input),
        .default_peer = options->action == ACTION_SHOW ? NULL : options->peer,
        .sole_peer = options->host != NULL ? options->instance : NULL,
        .aliases = {options->site, options->batch},
    };
    return setup;
}

void setup_free(struct setup *setup)
{
    if (setup == NULL)
        return;
    char *strings[] = {
        setup->config,   setup->backlog_directory, setup->run_directory, setup->instance,
        setup->pid_file, setup->status_file,       setup->socket,        setup->log_file,
        setup->spool,    setup->input_path,        setup->site};
    for (size_t i = 0; i < COUNT_OF(strings); i++)
        free(strings[i]);
    settings_free(setup->settings);
    free(setup);
}

int setup_become_owner(const struct setup *setup)
{
    bool was_root = geteuid() == 0;
    int result =
        setup->backlog_directory != NULL ? process_become_owner(setup->backlog_directory) : 0;
    const char *places[] = {inn()->pathspool, inn()->pathoutgoing, inn()->pathdb};
    for (size_t i = 0; result == 0 && inn()->present && i < COUNT_OF(places); i++)
        result = process_become_owner(places[i]);

    struct text unheard = {0};
    if (was_root && geteuid() != 0 && inn()->version == NULL)
        inn_reload(&unheard); /* now innconfval may be asked */
    text_free(&unheard);
    return result;
}

char *setup_spare_socket(const struct setup *setup, const char *directory)
{
    return memory_format("%s/outfeed%s%s.sock", directory, setup->instance[0] != '\0' ? "-" : "",
                         setup->instance);
}

void setup_name_link(struct options *options)
{
    if (options->host == NULL || options->instance != options->host)
        return;
    char *site =
        sites_name_later_link(&(struct role){.program = options->program,
                                             .arguments = text_span(&options->arguments).data,
                                             .sole_peer = options->host});
    if (site != NULL)
        options->instance = options_keep(options, span_of(site));
    free(site);
}

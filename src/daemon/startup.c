#include "outfeed/daemon/startup.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/peek.h"
#include "outfeed/daemon/refuge_pauses.h"
#include "outfeed/inn/inn.h"
#include "outfeed/input/channel.h"
#include "outfeed/input/follow.h"
#include "outfeed/recover/abandoned_directories.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    RETRY_MILLISECONDS = 250,
    SPARE_DESCRIPTORS = 64,
    BACKLOG_DESCRIPTORS = 2, /* of a peer, most of the time */
};

/* systemd passes on to syslog what goes to the journal's stream. */
static bool is_journal(int fd)
{
    struct stat status;
    const char *stream = getenv("JOURNAL_STREAM");
    const char *inode = stream != NULL ? strchr(stream, ':') : NULL;
    return inode != NULL && fstat(fd, &status) == 0 &&
           strtoull(inode + 1, NULL, 10) == status.st_ino;
}

void startup_log_report(const struct setup *setup)
{
    for (struct span rest = text_span(&setup->settings->report.messages), line;
         span_line(&rest, &line);) {
        if (setup->settings->report.errors > 0)
            log_error("%.*s", SPAN_ARGS(line));
        else
            log_warning("%.*s", SPAN_ARGS(line));
    }
}

static void open_logs(const struct setup *setup, const struct worker_context *context)
{
    log_to_syslog(setup->settings->syslog_name);
    int result = log_to_file(setup->log_file, setup->settings->log_time_format);
    if (result < 0)
        log_trouble(setup->log_file, "cannot open the log file: %s", strerror(-result));

    /* Under innd, stderr is its errlog, which news.daily mails in full. */
    bool has_file = setup->log_file != NULL && result == 0;
    log_to_stderr(!is_journal(STDERR_FILENO) && !(has_file && inn_is_at(context->input)));
}

static void raise_descriptor_limit(const struct settings *settings)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
        return;
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
    uint64_t needed = SPARE_DESCRIPTORS;
    for (size_t i = 0; i < settings->peer_count; i++)
        needed += (uint64_t)settings->peers[i]->max_connections + BACKLOG_DESCRIPTORS;
    if (needed > limit.rlim_max)
        log_warning("ME %zu peers may need %" PRIu64 " descriptors, and the limit is %" PRIu64
                    ": raise `ulimit -Hn`, or LimitNOFILE in the unit that starts outfeed or innd",
                    settings->peer_count, needed, (uint64_t)limit.rlim_max);
}

/* A level that was changed by signal stays, unless the setting changes too. */
static void set_debug_level(const struct settings *settings, const struct setup *before)
{
    if (before == NULL || before->settings->debug_level != settings->debug_level)
        log_set_debug_level((int)settings->debug_level);
    char *flag = inn()->present ? path_join(inn()->pathlog, "innfeed.debug") : NULL;
    if (flag != NULL && log_debug_level() == 0 && access(flag, F_OK) == 0)
        log_set_debug_level(1);
    free(flag);
}

void startup_apply(const struct setup *setup, const struct setup *before,
                   const struct worker_context *context)
{
    open_logs(setup, context);
    set_debug_level(setup->settings, before);
    spool_configure(setup->spool);
    raise_descriptor_limit(setup->settings);
}

static bool is_asked_to_stop(void)
{
    sigset_t pending;
    return sigpending(&pending) == 0 &&
           (sigismember(&pending, SIGTERM) || sigismember(&pending, SIGQUIT));
}

/* Lines can be kept without a good configuration, but only where it would have put them. */
static bool try_store(const struct options *options, const struct setup *setup,
                      struct store **store, struct text *cause)
{
    if (setup->backlog_directory == NULL || inn_load_error() != NULL || options->has_stray_word ||
        setup->settings->backlog_directory_in_doubt) {
        text_add_string(cause, "an error hides which backlog directory is meant");
        return false;
    }
    int result = store_open(setup->backlog_directory, store);
    if (result < 0 && !store_explain(setup->backlog_directory, cause))
        text_format(cause, "%s: %s", setup->backlog_directory, strerror(-result));
    return result == 0;
}

static bool take_refuge(const struct setup *setup, struct store **store)
{
    char *paths[REFUGES];
    bool is_taken = false;
    abandoned_name_refuges(setup->backlog_directory, paths);
    for (size_t i = 0; i < REFUGES; i++) {
        if (!is_taken && paths[i] != NULL && (mkdir(paths[i], 0755) == 0 || errno == EEXIST))
            is_taken = abandoned_may_trust(paths[i]) && store_open(paths[i], store) == 0;
        free(paths[i]);
    }
    return is_taken;
}

struct setup *startup_prepare(const struct options *options, const struct worker_context *context,
                              struct store **store, struct text *refuge_cause)
{
    bool patient = options->input == INPUT_STDIN && peek_kind_of(context->input) == PEEK_SOCKET;
    bool tolerant =
        patient || (options->input == INPUT_STDIN && peek_kind_of(context->input) == PEEK_PIPE);
    struct text unheard = {0};
    inn_reload(&unheard); /* the parent's view is as old as the parent */
    text_free(&unheard);
    for (bool reported = false;; reported = true) {
        inn_load();
        struct setup *setup = setup_load(options);
        if (!reported) {
            open_logs(setup, context);
            startup_log_report(setup);
        }
        text_free(refuge_cause);
        bool may_start = tolerant || setup->settings->report.errors == 0;
        if (may_start && try_store(options, setup, store, refuge_cause))
            return setup;
        if (may_start && !reported && setup->settings->report.errors == 0)
            log_error("%s: cannot use it as the backlog directory: %s", setup->backlog_directory,
                      refuge_cause->data);
        if (patient && take_refuge(setup, store)) {
            if (setup->backlog_directory != NULL)
                refuge_pauses_carry(setup->backlog_directory, (*store)->path);
            return setup;
        }
        setup_free(setup);
        text_free(refuge_cause);
        if (!patient || is_asked_to_stop() ||
            (peek_has_hung_up(context->input) && !peek_has_bytes(context->input)))
            return NULL;
        log_trouble("ME", "waiting for that to be mended; innd holds the input meanwhile");
        poll(NULL, 0, RETRY_MILLISECONDS);
    }
}

bool startup_is_mended(const struct options *options)
{
    struct store *store = NULL;
    struct text cause = {0};
    struct setup *setup = inn_load() ? setup_load(options) : NULL;
    bool is_mended = setup != NULL && try_store(options, setup, &store, &cause);
    store_close(store);
    text_free(&cause);
    setup_free(setup);
    return is_mended;
}

bool startup_is_twin(const struct options *options, const struct setup *setup, struct store *store)
{
    return options->host != NULL && input_is_followed(setup->input) && setup->input != INPUT_SITE &&
           !follow_claim(store, setup->input_path,
                         input_is_rotated_by_others(setup->input) ? setup->role.sole_peer : NULL);
}

/* innd starts one parent after another, and each parent one worker after another. */
static struct writer name_writer(const struct setup *setup, const struct worker_context *context)
{
    return (struct writer){.started = context->parent_started,
                           .parent = context->parent,
                           .restarts = context->restarts,
                           .instance = writer_instance(setup->instance)};
}

struct master_setup startup_plan_master(const struct options *options, const struct setup *setup,
                                        const struct worker_context *context, struct store *store)
{
    enum replay replay = input_is_rotated_by_others(setup->input) ? REPLAY_LIKELY : REPLAY_CERTAIN;
    return (struct master_setup){.store = store,
                                 .writer = name_writer(setup, context),
                                 .replay =
                                     input_is_followed(setup->input) ? replay : REPLAY_NOTHING,
                                 .only_configured = options->host != NULL,
                                 .instance = setup->instance,
                                 .crash_record = context->crash_record};
}

int startup_channel(const struct setup *setup, const struct worker_context *context)
{
    return setup->input == INPUT_STDIN && peek_kind_of(context->input) == PEEK_SOCKET
               ? context->input
               : -1;
}

struct input *startup_open_input(const struct options *options, const struct setup *setup,
                                 const struct worker_context *context, struct fanout *fanout,
                                 const struct channel_events *events, void *owner,
                                 struct text *description)
{
    const char *peer = setup->role.sole_peer != NULL ? setup->role.sole_peer : options->peer;
    struct route route = {.fanout = fanout,
                          .kind = peer != NULL ? ROUTE_BATCH : ROUTE_CHANNEL,
                          .peer = peer,
                          .site = setup->site != NULL ? setup->site : options->site,
                          .origin = {.name = "stdin", .home = HOME_JOURNAL}};
    if (options->host != NULL)
        route.kind = setup->input == INPUT_FUNNEL ? ROUTE_FUNNEL : ROUTE_SOLE;

    if (setup->input == INPUT_BACKLOG) {
        text_add_string(description, "the backlog alone");
        return NULL;
    }
    if (!input_is_followed(setup->input)) {
        route.origin.name = setup->input == INPUT_COMMAND ? "the input command" : "stdin";
        text_format(description, "a channel on %s", route.origin.name);
        struct writer writer = name_writer(setup, context);
        return channel_start(route, context->input, &writer, events, owner);
    }

    /* A file that bears a peer's name is that peer's batch. */
    text_format(description, "following %s", setup->input_path);
    if (peer == NULL && input_is_rotated_by_us(setup->input)) {
        route.kind = ROUTE_BATCH;
        route.peer = path_name(options->input_name);
    }
    if (setup->input == INPUT_LOG)
        route.kind = ROUTE_LOG;
    if (input_is_rotated_by_others(setup->input))
        return follow_start(route, setup->input_path, FOLLOW_PASSIVE, NULL);
    const char *site = setup->input == INPUT_SITE ? options->input_name : NULL;
    return follow_start(route, setup->input_path, site != NULL ? FOLLOW_FLUSHING : FOLLOW_WAITING,
                        site);
}

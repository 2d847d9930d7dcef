#include "outfeed/daemon/worker.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/peek.h"
#include "outfeed/base/poll.h"
#include "outfeed/base/signal_watch.h"
#include "outfeed/base/system.h"
#include "outfeed/control/control.h"
#include "outfeed/control/server.h"
#include "outfeed/daemon/notify.h"
#include "outfeed/daemon/pidfile.h"
#include "outfeed/daemon/progress.h"
#include "outfeed/daemon/refuge_pauses.h"
#include "outfeed/daemon/restart.h"
#include "outfeed/daemon/startup.h"
#include "outfeed/daemon/status_timing.h"
#include "outfeed/inn/inn.h"
#include "outfeed/input/flush.h"
#include "outfeed/instance/registry.h"
#include "outfeed/master/stop.h"
#include "outfeed/net/tls.h"
#include "outfeed/recover/scanner.h"
#include "outfeed/report/fields.h"
#include "outfeed/spool/views.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHORE_PERIOD SECOND
#define BATCH_POLL (20 * MILLISECOND)

/* How long innd gets to end the channel, once we have asked it to. */
#define FLUSH_TIME (2 * SECOND)

struct worker {
    const struct options *options;
    const struct worker_context *context;
    struct setup *setup;
    const struct inn *inn; /* as it was when the setup was last loaded */
    struct store *store;
    struct master *master;
    struct scanner *scanner;
    struct input *input;
    struct control *control;
    struct signal_watch *signals;
    struct timer *chores; /* where the next poll is too late for them */
    struct poller *poller;

    struct text input_description;
    bool has_names; /* the socket's and the pid file's */
    char *config_error;
    struct text refuge_cause;
    struct refuge_pauses pauses;
    struct status_timing status_timing;
    int64_t next_backlog_line;
    struct progress progress;

    struct stop *stop;
    char *stop_reason;
    int64_t flush_deadline;
    int64_t sync_failed;
    enum worker_exit exit;
};

/* ---- Stopping ---- */

static bool on_closing(void *owner)
{
    struct worker *worker = owner;

    /* The next worker reads on from a channel, so it must stay open. */
    return worker->input == NULL ||
           (clock_now() >= worker->flush_deadline &&
            worker->input->close(worker->input, worker->exit == WORKER_DONE));
}

static void on_stopped(void *owner)
{
    (void)owner;
    loop_quit();
}

static void stop_feed(struct worker *worker, enum urgency urgency, const char *reason)
{
    static const struct stop_events events = {.closing = on_closing, .stopped = on_stopped};
    if (worker->stop_reason == NULL) {
        worker->stop_reason = memory_string(reason);
        char date[LOG_DATE_SIZE];
        log_format_date(date, worker->setup->settings->log_time_format);
        log_notice("ME finishing at %s: %s", date, reason);
    }
    if (worker->stop == NULL)
        worker->stop = stop_begin(worker->master, urgency, &events, worker);
    stop_urge(worker->stop, urgency);
}

static void on_rest_of_line(void *owner)
{
    scanner_expect_piece(((struct worker *)owner)->scanner);
}

static void on_input_ended(void *owner)
{
    struct worker *worker = owner;
    worker->flush_deadline = 0;
    stop_feed(worker, STOP_SOON, "the input has ended");
}

/* innd throws away what it holds for a process that exits, but hands it on at a flush. */
static void shut_down(void *owner, const char *reason)
{
    struct worker *worker = owner;
    const struct setup *setup = worker->setup;
    if (worker->stop == NULL && setup->input == INPUT_STDIN && inn_is_at(worker->context->input) &&
        flush_our_channel(&setup->role, setup->settings))
        worker->flush_deadline = clock_now() + FLUSH_TIME;
    notify_send("STOPPING=1");
    stop_feed(worker, setup->settings->fast_exit ? STOP_AT_ONCE : STOP_NOW, reason);
}

/* ---- Reloading ---- */

static void note_config_error(struct worker *worker, const struct report *report)
{
    free(worker->config_error);
    worker->config_error = report_first_error(report);
}

static void switch_setup(struct worker *worker, struct setup *fresh)
{
    struct setup *old = worker->setup;
    if (strcmp(fresh->backlog_directory, worker->store->path) != 0 &&
        worker->refuge_cause.length == 0)
        log_warning(
            "ME backlog-directory changes only at the next start; move the files in %s then",
            worker->store->path);
    if (strcmp(fresh->pid_file, old->pid_file) != 0) {
        pidfile_remove(old->pid_file, worker->context->parent);
        pidfile_write(fresh->pid_file, worker->context->parent);
    }

    if (input_is_followed(fresh->input) && strcmp(fresh->input_path, old->input_path) != 0 &&
        worker->stop == NULL) {
        worker->exit = WORKER_MOVE;
        stop_feed(worker, STOP_NOW, "the input file has moved");
    }

    worker->setup = fresh;
    if (worker->has_names)
        registry_add(worker->options, fresh, worker->store->path);
    startup_apply(fresh, old, worker->context);
    master_configure(worker->master, fresh->settings);
    scanner_set_role(worker->scanner, &fresh->role);
    setup_free(old);
    worker->status_timing = (struct status_timing){0};
    timer_advance(worker->chores, 0);
    log_notice("ME loading %s: %zu peers", fresh->config != NULL ? fresh->config : "the defaults",
               fresh->settings->peer_count);
}

static bool load_setup(struct worker *worker, struct text *messages)
{
    notify_reloading();
    tls_forget_files();
    startup_apply(worker->setup, worker->setup, worker->context);
    if (worker->input != NULL)
        worker->input->refresh(worker->input);

    worker->inn = inn();
    struct setup *fresh = setup_load(worker->options);
    const struct report *report = &fresh->settings->report;
    bool good = report->errors == 0;
    startup_log_report(fresh);
    note_config_error(worker, report);
    if (messages != NULL)
        text_add(messages, report->messages.data, report->messages.length);
    if (good) {
        switch_setup(worker, fresh);
    } else {
        log_error("ME the configuration is refused; the old settings stay");
        setup_free(fresh);
    }
    notify_send("READY=1");
    return good;
}

static bool reload(void *owner, struct text *messages)
{
    struct text error = {0};
    views_forget(&error);
    if (error.length > 0)
        log_warning("ME %s; its old values stay", error.data);
    if (error.length > 0 && messages != NULL)
        text_format(messages, "%s; its old values stay\n", error.data);
    text_free(&error);
    return load_setup(owner, messages);
}

static void reload_if_mended(struct worker *worker)
{
    struct setup *trial = setup_load(worker->options);
    bool mended = trial->settings->report.errors == 0;
    setup_free(trial);
    if (mended)
        reload(worker, NULL);
}

/* ---- Signals and chores ---- */

static void move_if_mended(struct worker *worker)
{
    if (!startup_is_mended(worker->options))
        return;
    if (worker->setup->backlog_directory != NULL)
        refuge_pauses_carry(worker->store->path, worker->setup->backlog_directory);
    worker->exit = WORKER_MOVE;
    stop_feed(worker, STOP_NOW, "its own backlog directory can be used now");
}

static void take_signal(void *owner, int number)
{
    struct worker *worker = owner;
    if (number == SIGTERM || number == SIGQUIT) {
        shut_down(worker, "received shutdown signal");
    } else if (number == SIGHUP) {
        reload(worker, NULL);
    } else if (number == SIGINT) {
        control_log_status(worker->control);
        control_write_status_file(worker->control, worker->setup->status_file);
    } else if (number == SIGALRM) {
        if (worker->input != NULL)
            worker->input->refresh(worker->input);
        scanner_scan_now(worker->scanner);
    } else if (number == SIGUSR1 || number == SIGUSR2) {
        log_set_debug_level(log_debug_level() + (number == SIGUSR1 ? 1 : -1));
        log_notice("ME debug level %d", log_debug_level());
    }
}

/* innd starts a channel's next process before the last one ends, and that one takes over at once.
 * Any other leaves the socket and the pid file to a daemon that still has them. */
static bool take_names(struct worker *worker)
{
    const struct setup *setup = worker->setup;
    bool succeeds = startup_channel(setup, worker->context) >= 0;
    if (!worker->has_names && !succeeds && server_is_listening(setup->socket)) {
        log_trouble(setup->socket, "another outfeed has this socket; use --instance to run two");
        return false;
    }
    if (!worker->has_names || access(setup->pid_file, F_OK) < 0) {
        pidfile_write(setup->pid_file, worker->context->parent);
        registry_add(worker->options, setup, worker->store->path);
    }
    worker->has_names = true;
    char *spare = setup_spare_socket(setup, worker->store->path);
    control_listen(worker->control,
                   setup->backlog_directory != NULL || inn()->present ? setup->socket : spare,
                   spare, setup->settings->metrics_listen);
    free(spare);
    return true;
}

/* Whether chores can wait for the next poll. */
static bool is_calm(const struct worker *worker)
{
    const struct settings *settings = worker->setup->settings;
    return worker->input != NULL && worker->stop == NULL && worker->has_names &&
           store_error(worker->store) == 0 && worker->refuge_cause.length == 0 &&
           settings->report.errors == 0 && worker->options->idle_exit == 0 &&
           (settings->stats_period == 0 || settings->stats_period >= STATUS_PERIOD);
}

static void tend_status_file(struct worker *worker, int64_t now)
{
    const struct settings *settings = worker->setup->settings;
    struct status_news news = {.lines = fanout_lines(master_fanout(worker->master)),
                               .has_trouble = !is_calm(worker) || worker->config_error != NULL ||
                                              worker->input->trouble != NULL ||
                                              master_has_lagging_peer(worker->master)};
    if (!status_timing_is_due(&worker->status_timing, settings, news, now))
        return;
    control_write_status_file(worker->control, worker->setup->status_file);
    if (control_file_error(worker->control) != NULL)
        status_timing_retry(&worker->status_timing, settings, now);
}

static void tend_files(struct worker *worker, int64_t now)
{
    const struct setup *setup = worker->setup;
    const struct settings *settings = setup->settings;
    if (log_file_has_moved(setup->log_file))
        log_to_file(setup->log_file, settings->log_time_format);
    if (settings->debug_shrinking && settings->defaults.backlog_limit > 0)
        log_shrink_file(settings_backlog_highwater(&settings->defaults),
                        settings->defaults.backlog_limit);
    if (take_names(worker) && status_timing_may_be_due(&worker->status_timing, now))
        tend_status_file(worker, now);
}

/* While syncs go on failing, a new worker would fare no better, and this one feeds on. */
static void make_way(struct worker *worker, int64_t now)
{
    if (worker->sync_failed == 0)
        worker->sync_failed = now;
    bool lasts = worker->context->follows_failed_sync &&
                 worker->sync_failed < clock_started() + SYNC_FAULT_TIME;
    if (worker->stop == NULL && lasts && !worker->store->syncs_again)
        return;
    if (worker->stop == NULL)
        worker->exit = WORKER_RESTART;
    stop_feed(worker, STOP_AT_ONCE, "a sync has failed");
}

/* Only a channel has a refuge, or a successor that starts while it is still there. */
static void tend_channel(struct worker *worker)
{
    int channel = startup_channel(worker->setup, worker->context);
    if (channel < 0)
        return;
    const struct store *store = worker->store;
    parent_note_alive(!committer_has_unsaved(master_committer(worker->master)));
    master_set_yielding(worker->master, store_error(store) != 0 && peek_has_hung_up(channel) &&
                                            store_has_newer_user(store));
    if (worker->refuge_cause.length == 0)
        refuge_pauses_update(&worker->pauses, master_roster(worker->master), store->path);
}

static void do_chores(void *owner)
{
    struct worker *worker = owner;
    int64_t now = clock_now(), watchdog = worker->context->watchdog;
    timer_set(worker->chores, is_calm(worker) ? NEVER : now + CHORE_PERIOD);
    if (watchdog > 0 && watchdog < POLL_PERIOD)
        timer_advance(worker->chores, now + watchdog);
    notify_status(worker->master);
    tend_channel(worker);
    if (worker->input == NULL && progress_show(&worker->progress, worker->master))
        timer_advance(worker->chores, now + CHORE_PERIOD / 4);
    if (now >= worker->next_backlog_line) {
        master_log_backlog(worker->master);
        worker->next_backlog_line = now + DAY;
    }
    if (worker->store->sync_error != 0)
        make_way(worker, now);
    if (worker->stop != NULL)
        return;

    tend_files(worker, now);
    if (worker->refuge_cause.length > 0)
        move_if_mended(worker);
    else if (worker->setup->settings->report.errors > 0)
        reload_if_mended(worker);
    else if (worker->inn != inn())
        load_setup(worker, NULL);
    if (worker->options->idle_exit > 0 &&
        progress_idle_time(&worker->progress, worker->master, now) >= worker->options->idle_exit)
        shut_down(worker, "idle for too long");
    if (worker->input == NULL && scanner_is_busy(worker->scanner))
        timer_advance(worker->chores, now + BATCH_POLL);
    else if (worker->input == NULL)
        stop_feed(worker, STOP_WHEN_DONE, "once the backlog is sent");
}

static void describe(void *owner, json_t *daemon)
{
    const struct worker *worker = owner;
    json_object_update_new(daemon,
                           json_pack("{ss si si si so so so so so}", "state",
                                     worker->stop != NULL ? "stopping" : "running", "pid",
                                     (int)worker->context->parent, "worker_pid", (int)getpid(),
                                     "restarts", (int)worker->context->restarts, "instance",
                                     field_printable(worker->setup->instance), "input",
                                     field_printable(worker->input_description.data), "config",
                                     field_printable(worker->setup->config), "config_error",
                                     field_printable(worker->config_error), "stop_reason",
                                     field_printable(worker->stop_reason)));
    char *fault = report_first_fault(&worker->setup->settings->report);
    json_object_update_new(
        daemon,
        json_pack("{so sI so}", "config_fault", field_printable(fault), "config_modified",
                  (json_int_t)(worker->setup->config_modified / MILLISECOND), "status_file_error",
                  field_printable(control_file_error(worker->control))));
    free(fault);
    json_object_set_new(daemon, "follows_file",
                        json_boolean(input_is_followed(worker->setup->input)));
    json_object_set_new(daemon, "refuge", field_printable(worker->refuge_cause.data));
    json_object_set_new(daemon, "input_error",
                        field_printable(worker->input != NULL ? worker->input->trouble : NULL));
}

/* ---- The whole ---- */

static void on_first_scan(void *owner)
{
    struct worker *worker = owner;
    master_start(worker->master, worker->input == NULL);
}

static void start(struct worker *worker)
{
    const struct setup *setup = worker->setup;
    worker->inn = inn();
    startup_apply(setup, NULL, worker->context);
    note_config_error(worker, &setup->settings->report);
    char date[LOG_DATE_SIZE];
    log_format_date(date, setup->settings->log_time_format);
    log_notice("ME starting at %s: outfeed " OUTFEED_VERSION ", %zu peers", date,
               setup->settings->peer_count);
    if (worker->config_error != NULL)
        log_error("ME nothing is sent until the configuration is mended; all input is kept in %s",
                  worker->store->path);
    if (worker->refuge_cause.length > 0)
        log_error("ME %s; articles are kept in %s until that is mended", worker->refuge_cause.data,
                  worker->store->path);

    static const struct channel_events events = {.began_with_rest = on_rest_of_line,
                                                 .ended = on_input_ended};
    struct master_setup plan =
        startup_plan_master(worker->options, setup, worker->context, worker->store);
    plan.is_in_refuge = worker->refuge_cause.length > 0;
    store_join(worker->store, worker->context->parent, setup->instance);
    worker->master = master_new(&plan, setup->settings);
    worker->scanner =
        scanner_start(&(struct scanner_setup){.master = worker->master,
                                              .writer = plan.writer,
                                              .channel = startup_channel(setup, worker->context),
                                              .ready = on_first_scan,
                                              .owner = worker},
                      &setup->role);
    worker->input =
        startup_open_input(worker->options, setup, worker->context, master_fanout(worker->master),
                           &events, worker, &worker->input_description);
    worker->control = control_new((struct control_host){.master = worker->master,
                                                        .scanner = worker->scanner,
                                                        .owner = worker,
                                                        .describe = describe,
                                                        .reload = reload,
                                                        .shutdown = shut_down});
    take_names(worker);
    tend_channel(worker);

    worker->signals = signal_watch_new(&worker->context->signals, take_signal, worker);
    worker->chores = timer_new(do_chores, worker);
    worker->poller = poller_new(do_chores, worker);
    worker->progress.last_active = clock_now();
    worker->next_backlog_line = clock_now() + DAY;
    timer_set(worker->chores, worker->input == NULL ? 0 : clock_now() + 10 * BATCH_POLL);
    notify_send("READY=1");
}

/* Returns false if threads hang in the spool. */
static bool finish(struct worker *worker)
{
    meter_end(&worker->progress.meter);
    tend_channel(worker);
    master_log_end(worker->master);
    if (worker->exit == WORKER_DONE)
        master_log_backlog(worker->master);

    if (pidfile_names(worker->setup->pid_file, worker->context->parent))
        control_write_status_file(worker->control, worker->setup->status_file);
    if (worker->exit == WORKER_DONE)
        pidfile_remove(worker->setup->pid_file, worker->context->parent);
    control_free(worker->control);
    flush_finish_all();
    scanner_stop(worker->scanner);
    bool threads_ended = master_free(worker->master);
    scanner_free(worker->scanner);
    if (worker->input != NULL)
        worker->input->free(worker->input);
    log_trouble_counts(true);
    store_close(worker->store);
    stop_free(worker->stop);
    timer_free(worker->chores);
    poller_free(worker->poller);
    signal_watch_free(worker->signals);
    tls_forget_files();
    if (threads_ended)
        spool_close();
    text_free(&worker->input_description);
    text_free(&worker->refuge_cause);
    free(worker->config_error);
    free(worker->stop_reason);
    return threads_ended;
}

enum worker_exit worker_run(const struct options *options, const struct worker_context *context)
{
    system_tune_allocator();
    struct worker worker = {.options = options, .context = context};
    worker.setup = startup_prepare(options, context, &worker.store, &worker.refuge_cause);
    if (worker.setup == NULL)
        return WORKER_GAVE_UP;
    if (startup_is_twin(options, worker.setup, worker.store)) {
        store_close(worker.store);
        setup_free(worker.setup);
        return WORKER_DONE;
    }
    start(&worker);
    loop_run();
    bool threads_ended = finish(&worker);
    if (worker.exit == WORKER_DONE && worker.setup->settings->report.errors > 0)
        worker.exit = WORKER_GAVE_UP;
    setup_free(worker.setup);
    if (!threads_ended)
        parent_leave(context, worker.exit);
    return worker.exit;
}

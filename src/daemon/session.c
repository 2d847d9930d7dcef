#include "outfeed/daemon/session.h"

#include "outfeed/base/process.h"
#include "outfeed/base/signal_watch.h"
#include "outfeed/daemon/startup.h"
#include "outfeed/input/flush.h"
#include "outfeed/master/stop.h"

#include <unistd.h>

#define STEP_TIME (5 * MILLISECOND)

struct run {
    struct session *session;
    struct input *input;
    struct timer *timer;
    struct stop *stop;
    int64_t lines;
};

static bool on_closing(void *owner)
{
    const struct run *run = owner;
    return run->input == NULL || run->input->close(run->input, true);
}

static void on_stopped(void *owner)
{
    (void)owner;
    loop_quit();
}

static void stop(struct run *run)
{
    static const struct stop_events events = {
        .closing = on_closing, .stopped = on_stopped, .input_is_kept = true};
    timer_set(run->timer, NEVER);
    if (run->stop == NULL)
        run->stop = stop_begin(run->session->master, STOP_AT_ONCE, &events, run);
}

static void take_signal(void *owner, int number)
{
    struct run *run = owner;
    (void)number;
    run->session->is_interrupted = true;
    stop(run);
}

static void step(void *owner)
{
    struct run *run = owner;
    struct session *session = run->session;
    int64_t lines = fanout_lines(master_fanout(session->master));
    session->has_found_files |= lines == run->lines && !scanner_is_busy(session->scanner);
    run->lines = fanout_awaits_trial(master_fanout(session->master)) ? -1 : lines;
    timer_set(run->timer, clock_now() + STEP_TIME);
    if (session->step(session))
        stop(run);
}

static void on_first_scan(void *owner)
{
    const struct session *session = owner;
    if (session->sends)
        master_start(session->master, session->opens_all_connections);
}

bool session_run(struct session *session)
{
    struct setup *setup = session->setup;
    struct worker_context context = {
        .parent = getpid(), .input = -1, .parent_started = process_start_date(getpid())};
    struct master_setup plan =
        startup_plan_master(session->options, setup, &context, session->store);
    struct run run = {session, .timer = timer_new(step, &run), .lines = -1};
    struct text description = {0};
    sigset_t before;
    sigemptyset(&context.signals);
    sigaddset(&context.signals, SIGTERM);
    sigaddset(&context.signals, SIGINT);
    sigaddset(&context.signals, SIGHUP);
    sigprocmask(SIG_BLOCK, &context.signals, &before);
    struct signal_watch *signals = signal_watch_new(&context.signals, take_signal, &run);

    spool_configure(setup->spool);
    session->master = master_new(&plan, setup->settings);
    session->scanner = scanner_start(&(struct scanner_setup){.master = session->master,
                                                             .writer = plan.writer,
                                                             .channel = -1,
                                                             .ready = on_first_scan,
                                                             .owner = session},
                                     &setup->role);
    if (session->reads_input && input_is_followed(setup->input))
        run.input = startup_open_input(session->options, setup, &context,
                                       master_fanout(session->master), NULL, NULL, &description);
    timer_set(run.timer, 0);
    loop_run();

    if (session->stopped != NULL)
        session->stopped(session);
    flush_finish_all();
    scanner_stop(session->scanner);
    bool threads_ended = master_free(session->master);
    scanner_free(session->scanner);
    if (run.input != NULL)
        run.input->free(run.input);
    stop_free(run.stop);
    timer_free(run.timer);
    signal_watch_free(signals);
    text_free(&description);
    sigprocmask(SIG_SETMASK, &before, NULL);
    return threads_ended;
}

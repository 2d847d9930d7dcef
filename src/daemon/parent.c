#include "outfeed/daemon/parent.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/base/peek.h"
#include "outfeed/base/process.h"
#include "outfeed/base/signal_watch.h"
#include "outfeed/base/system.h"
#include "outfeed/daemon/notify.h"
#include "outfeed/daemon/restart.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* Silence is counted in looks, since a machine that is suspended stops the parent too. */
#define LOOK_PERIOD (10 * SECOND)
enum {
    SILENT_LOOKS = 2
};

/* Mapped in the parent and in each worker. */
struct shared {
    struct crash_record crash_record;
    _Atomic int left_with;   /* one more than the status that parent_leave() was given, or 0 */
    atomic_int silent_looks; /* since the worker was last alive; -1 while it must not be replaced */
};

static struct shared *shared;

struct parent {
    struct worker_context context;
    pid_t worker, command;
    int64_t worker_started, next_start;
    struct restarts restarts;
    bool stopping;
};

/* Its output takes the place of stdin. */
static void start_command(struct parent *parent, const char *command, const sigset_t *mask)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0 || (parent->command = fork()) < 0)
        log_fatal("ME cannot start %s: %m", command);
    if (parent->command == 0) {
        sigprocmask(SIG_SETMASK, mask, NULL);
        dup2(ends[1], STDOUT_FILENO);
        execl("/bin/sh", "sh", "-c", command, (char *)NULL);
        log_fatal("ME cannot run /bin/sh: %m");
    }
    close(ends[1]);
    parent->context.input = ends[0];
}

void parent_leave(const struct worker_context *context, enum worker_exit exit)
{
    shared->left_with = (int)exit + 1;
    kill(context->parent, SIGCHLD);
    _exit((int)exit);
}

/* It has ended with `code`, or else that is -1 and `signal` has killed it. Returns our own exit
 * status, or -1 to go on with a new worker. */
static int bury_worker(struct parent *parent, int code, int signal)
{
    parent->worker = 0;
    if (code == WORKER_DONE || code == WORKER_GAVE_UP)
        return code == WORKER_DONE ? 0 : 1;

    int64_t now = clock_now();
    if (code == WORKER_MOVE) {
        parent->context.restarts++;
        return -1;
    }
    struct worker_end end = {.lifetime = now - parent->worker_started,
                             .by_failed_sync = code == WORKER_RESTART,
                             .found_poison =
                                 crash_record_blame(&shared->crash_record, signal == SIGKILL)};
    parent->next_start = now + restarts_note(&parent->restarts, end);
    parent->context.restarts++;
    parent->context.follows_failed_sync = parent->restarts.sync_failures > 0;

    /* What is in innd's socket would be lost with us. */
    bool giving_up = restarts_are_futile(&parent->restarts) &&
                     (parent->stopping || peek_kind_of(parent->context.input) != PEEK_SOCKET);
    const char *next = giving_up ? "giving up" : "starting another";
    if (code < 0)
        log_error("ME the worker was killed by signal %d (%s); %s", signal, strsignal(signal),
                  next);
    else
        log_error("ME the worker exited with status %d; %s", code, next);
    return giving_up ? 1 : -1;
}

static int reap(struct parent *parent)
{
    int status, result = -1;
    for (pid_t child; (child = waitpid(-1, &status, WNOHANG)) > 0;) {
        if (child == parent->worker)
            result = WIFEXITED(status) ? bury_worker(parent, WEXITSTATUS(status), 0)
                                       : bury_worker(parent, -1, WTERMSIG(status));
        if (child == parent->command && status != 0)
            log_warning("ME the input command failed");
        if (child == parent->command)
            parent->command = 0;
    }
    int left_with = atomic_exchange(&shared->left_with, 0);
    if (left_with != 0 && parent->worker != 0)
        result = bury_worker(parent, left_with - 1, 0);
    return result;
}

void parent_note_alive(bool may_be_replaced)
{
    shared->silent_looks = may_be_replaced ? 0 : -1;
}

static void look_at_worker(const struct parent *parent)
{
    int looks = shared->silent_looks;
    if (looks < 0 || !peek_has_hung_up(parent->context.input) ||
        !atomic_compare_exchange_strong(&shared->silent_looks, &looks, looks + 1) ||
        looks != SILENT_LOOKS)
        return;
    log_error("ME the worker has hung after the end of its input; replacing it");
    kill(parent->worker, SIGKILL);
}

static int take_signal(struct parent *parent)
{
    siginfo_t info;
    int64_t wait = parent->worker != 0 ? LOOK_PERIOD : later(0, parent->next_start - clock_now());
    struct timespec patience = {.tv_sec = as_seconds(wait),
                                .tv_nsec = (long)(wait % SECOND * 1000)};
    int number = sigtimedwait(&parent->context.signals, &info, &patience);
    if (number == SIGCHLD)
        return reap(parent);
    if (number < 0 && errno == EAGAIN && parent->worker != 0)
        look_at_worker(parent);
    number = number > 0 ? signal_meaning(number, info.si_code) : 0;
    parent->stopping |= number == SIGTERM || number == SIGQUIT;
    if (number > 0 && parent->worker != 0)
        kill(parent->worker, number);
    return -1;
}

static void prepare(struct parent *parent, const struct options *options)
{
    static const int handled[] = {SIGHUP,  SIGINT,  SIGQUIT, SIGTERM,
                                  SIGALRM, SIGUSR1, SIGUSR2, SIGCHLD};
    struct worker_context *context = &parent->context;
    *context = (struct worker_context){.parent = getpid(),
                                       .parent_started = process_start_date(getpid()),
                                       .input = STDIN_FILENO,
                                       .watchdog = notify_watchdog_period()};
    shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED)
        log_fatal("ME cannot map memory: %m");
    context->crash_record = &shared->crash_record;

    sigset_t before;
    sigemptyset(&context->signals);
    for (size_t i = 0; i < COUNT_OF(handled); i++)
        sigaddset(&context->signals, handled[i]);
    sigprocmask(SIG_BLOCK, &context->signals, &before);
    signal(SIGCHLD, SIG_DFL);
    if (options->input == INPUT_COMMAND)
        start_command(parent, options->input_name, &before);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
}

int parent_run(const struct options *options,
               enum worker_exit (*work)(const struct options *options,
                                        const struct worker_context *context))
{
    static struct parent parent;
    prepare(&parent, options);
    int result = -1;
    while (result < 0) {
        if (parent.worker == 0 && clock_now() >= parent.next_start) {
            parent.worker_started = clock_now();
            shared->silent_looks = -1;
            pid_t child = fork();
            if (child == 0) {
                system_end_with_parent();
                if (parent.stopping || getppid() != parent.context.parent)
                    kill(getpid(), SIGTERM);
                clock_restart();
                return (int)work(options, &parent.context);
            }
            if (child < 0)
                log_trouble("ME", "cannot start a worker: %m; trying again");
            parent.worker = child > 0 ? child : 0;
            parent.next_start = clock_now() + SECOND;
        }
        result = take_signal(&parent);
    }
    if (parent.command > 0)
        kill(parent.command, SIGTERM);
    return result;
}

#include "daemon.h"

#include "books.h"
#include "fiber.h"
#include "loop.h"
#include "weather.h"

#include "outfeed/daemon/restart.h"

struct ring daemons;

const char *daemon_site(int instance)
{
    return instance == 0 ? "outfeed!" : "two!";
}

static char **arguments_of(int instance)
{
    const char **arguments = memory_zeroed(4 * sizeof *arguments);
    arguments[0] = "outfeed";
    if (plan.follows_file || instance > 0) {
        arguments[1] = plan.follows_file ? "--follow" : "--instance";
        arguments[2] = daemon_site(instance);
    }
    return (char **)arguments;
}

static void run_parent(void *argument)
{
    struct daemon *daemon = argument;
    struct restarts restarts = {0};
    struct worker_context context = {.parent = daemon->pid, .parent_started = daemon->started};
    struct open_file *input = plan.follows_file ? NULL : calls_open_socket(&daemon->socket);
    while (!daemon->has_ended) {
        struct process *worker = daemon->worker =
            process_start_worker(arguments_of(daemon->instance), context, input);
        if (daemon->is_stopping)
            loop_signal(worker->loop, SIGTERM);
        while (!worker->has_ended)
            fiber_wait(NEVER);
        process_end(worker);
        if (worker->status != -1 && worker->sync_failed != 0)
            books_note_failed_sync(worker->sync_failed);
        if (worker->status == WORKER_DONE || worker->status == WORKER_GAVE_UP)
            break;
        fiber_sleep(restarts_note(
            &restarts, (struct worker_end){.lifetime = fiber_now() - worker->started,
                                           .by_failed_sync = worker->status == WORKER_RESTART}));
        context.restarts++;
        context.follows_failed_sync = restarts.sync_failures > 0;
    }
    daemon->has_ended = true;
    process_end_parent(daemon->pid);
}

struct daemon *daemon_start(int instance)
{
    for (size_t left = daemons.count; left > 0; left--) {
        struct daemon *other = pointers_pop(&daemons);
        if (!other->has_ended)
            pointers_push(&daemons, other);
    }
    struct daemon *daemon = memory_zeroed(sizeof *daemon);
    *daemon = (struct daemon){instance, process_new_parent(), fiber_now()};
    pointers_push(&daemons, daemon);
    fiber_start(NULL, run_parent, daemon);
    return daemon;
}

struct process *daemon_worker(const struct daemon *daemon)
{
    return daemon->worker != NULL && !daemon->worker->has_ended ? daemon->worker : NULL;
}

struct daemon *daemon_pick(void)
{
    struct daemon *daemon = pointers_at(&daemons, between(0, daemons.count - 1));
    return daemon_worker(daemon) != NULL ? daemon : NULL;
}

void daemon_signal(struct daemon *daemon, int number)
{
    daemon->is_stopping |= number == SIGTERM;
    if (daemon_worker(daemon) != NULL)
        loop_signal(daemon->worker->loop, number);
}

void daemon_kill(struct daemon *daemon)
{
    daemon->has_ended = true;
    process_end_parent(daemon->pid);
    if (daemon->worker != NULL)
        process_end(daemon->worker);
}

#include "outfeed/base/task.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/ring.h"

#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct task {
    void (*work)(void *);
    void (*done)(void *);
    void *argument;
};

struct task_lane {
    /* The loop's own. */
    struct watch *watch;
    size_t unfinished;
    pthread_t *threads;
    size_t thread_count, max_threads;

    /* Shared, under the lock. */
    pthread_mutex_t lock;
    pthread_cond_t wake;
    struct ring waiting, finished;
    bool closing;
    int finished_fd;
};

static void push(struct ring *ring, struct task task)
{
    *(struct task *)ring_push(ring, sizeof task) = task;
}

static struct task pop(struct ring *ring)
{
    return *(struct task *)ring_pop(ring, sizeof(struct task));
}

static void *run_thread(void *argument)
{
    struct task_lane *lane = argument;
    for (;;) {
        pthread_mutex_lock(&lane->lock);
        while (lane->waiting.count == 0 && !lane->closing)
            pthread_cond_wait(&lane->wake, &lane->lock);
        if (lane->waiting.count == 0)
            break;
        struct task task = pop(&lane->waiting);
        pthread_mutex_unlock(&lane->lock);

        task.work(task.argument);

        pthread_mutex_lock(&lane->lock);
        push(&lane->finished, task);
        bool is_first = lane->finished.count == 1;
        pthread_mutex_unlock(&lane->lock);
        if (is_first)
            eventfd_write(lane->finished_fd, 1);
    }
    pthread_mutex_unlock(&lane->lock);
    return NULL;
}

/* Tasks that finish meanwhile wait for the next turn, so that a busy lane cannot hold the loop. */
static void deliver(void *argument)
{
    struct task_lane *lane = argument;
    eventfd_t signals;
    eventfd_read(lane->finished_fd, &signals);

    pthread_mutex_lock(&lane->lock);
    struct ring finished = lane->finished;
    lane->finished = (struct ring){0};
    pthread_mutex_unlock(&lane->lock);

    while (finished.count > 0) {
        struct task task = pop(&finished);
        lane->unfinished--;
        task.done(task.argument);
    }
    ring_free(&finished);
}

struct task_lane *task_lane_new(int max_threads)
{
    struct task_lane *lane = memory_zeroed(sizeof *lane);
    lane->max_threads = (size_t)max_threads;
    lane->threads = memory_zeroed(lane->max_threads * sizeof *lane->threads);
    pthread_mutex_init(&lane->lock, NULL);
    pthread_cond_init(&lane->wake, NULL);
    lane->finished_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (lane->finished_fd < 0)
        log_fatal("cannot create an eventfd: %m");
    lane->watch = watch_new(lane->finished_fd, deliver, lane);
    return lane;
}

/* Signals are the loop's, so the thread starts with them blocked. */
static void add_thread(struct task_lane *lane)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (pthread_create(&lane->threads[lane->thread_count], NULL, run_thread, lane) == 0)
        lane->thread_count++;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (lane->thread_count == 0)
        log_fatal("cannot start a helper thread");
}

void task_start(struct task_lane *lane, void (*work)(void *), void (*done)(void *), void *argument)
{
    if (++lane->unfinished > lane->thread_count && lane->thread_count < lane->max_threads)
        add_thread(lane);
    pthread_mutex_lock(&lane->lock);
    push(&lane->waiting, (struct task){work, done, argument});
    pthread_mutex_unlock(&lane->lock);
    pthread_cond_signal(&lane->wake);
}

void task_lane_wait(struct task_lane *lane)
{
    while (lane->unfinished > 0) {
        poll(&(struct pollfd){.fd = lane->finished_fd, .events = POLLIN}, 1, -1);
        deliver(lane);
    }
}

void task_lane_free(struct task_lane *lane)
{
    if (lane == NULL)
        return;
    task_lane_wait(lane);
    pthread_mutex_lock(&lane->lock);
    lane->closing = true;
    pthread_mutex_unlock(&lane->lock);
    pthread_cond_broadcast(&lane->wake);
    for (size_t i = 0; i < lane->thread_count; i++)
        pthread_join(lane->threads[i], NULL);
    watch_free(lane->watch);
    close(lane->finished_fd);
    ring_free(&lane->waiting);
    free(lane->threads);
    free(lane);
}

bool task_lane_try_free(struct task_lane *lane, int64_t deadline)
{
    while (lane->unfinished > 0 && clock_now() < deadline) {
        poll(&(struct pollfd){.fd = lane->finished_fd, .events = POLLIN}, 1, 10);
        deliver(lane);
    }
    if (lane->unfinished > 0)
        return false;
    task_lane_free(lane);
    return true;
}

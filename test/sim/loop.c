#include "loop.h"

#include "fiber.h"
#include "process.h"

#include "outfeed/base/file_watch.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/signal_watch.h"
#include "outfeed/base/system.h"
#include "outfeed/base/task.h"
#include "outfeed/control/server.h"

#include <malloc.h>
#include <stdlib.h>
#include <sys/queue.h>

#define TURN_TIME 10

enum {
    CALLS_A_CALLBACK = 5000,
    TURNS_A_SECOND = 30000,
};

struct timer {
    TAILQ_ENTRY(timer) link;
    struct loop *loop;
    void (*fire)(void *owner);
    void *owner;
    int64_t when;
    uint64_t set_in; /* the turn */
};

struct request {
    const char *text;
    struct request_state progress;
    struct text reply;
    bool is_answered;
    struct fiber *asker;
};

struct loop {
    struct fiber *fiber;
    TAILQ_HEAD(, timer) timers;
    bool is_quitting, has_ended;
    uint64_t turns, turns_a_second_ago;
    int64_t second;
    uint64_t digest; /* which changes with each outcome */
    unsigned calls;

    struct timer *input;
    bool input_is_paused;

    struct timer *signal_timer;
    struct ring signals;
    void (*take_signal)(void *owner, int number);
    void *signal_owner;

    struct timer *request_timer;
    struct ring requests;
    server_answer *answer;
    void *server_owner;
};

struct loop *loop_new(struct fiber *fiber)
{
    struct loop *loop = memory_zeroed(sizeof *loop);
    loop->fiber = fiber;
    TAILQ_INIT(&loop->timers);
    return loop;
}

static struct loop *own_loop(void)
{
    return fiber_process()->loop;
}

/* ---- Timers ---- */

struct timer *timer_new(void (*fire)(void *owner), void *owner)
{
    struct timer *timer = memory_zeroed(sizeof *timer);
    *timer = (struct timer){.loop = own_loop(), .fire = fire, .owner = owner, .when = NEVER};
    TAILQ_INSERT_TAIL(&timer->loop->timers, timer, link);
    return timer;
}

void timer_free(struct timer *timer)
{
    if (timer != NULL)
        TAILQ_REMOVE(&timer->loop->timers, timer, link);
    free(timer);
}

bool loop_has_timers(const struct loop *loop)
{
    const struct timer *timer;
    TAILQ_FOREACH (timer, &loop->timers, link) {
        if (timer != loop->signal_timer && timer != loop->request_timer)
            return true;
    }
    return false;
}

void timer_set(struct timer *timer, int64_t when)
{
    timer->when = later(when, fiber_now());
    timer->set_in = timer->loop->turns;
    fiber_wake(timer->loop->fiber);
}

void timer_advance(struct timer *timer, int64_t when)
{
    if (later(when, fiber_now()) < timer->when)
        timer_set(timer, when);
}

static void poke(struct timer *timer)
{
    if (timer != NULL)
        timer_advance(timer, 0);
}

/* The earliest of those that were set before that turn. */
static struct timer *first_timer(const struct loop *loop, uint64_t turn)
{
    struct timer *first = NULL, *timer;
    TAILQ_FOREACH (timer, &loop->timers, link) {
        if (timer->set_in < turn && (first == NULL || timer->when < first->when))
            first = timer;
    }
    return first;
}

static void count_turn(struct loop *loop)
{
    loop->turns++;
    if (fiber_now() >= loop->second + SECOND || digest() != loop->digest) {
        loop->digest = digest();
        loop->second = fiber_now();
        loop->turns_a_second_ago = loop->turns;
    }
    if (loop->turns > loop->turns_a_second_ago + TURNS_A_SECOND)
        fail("worker %d spins", fiber_process()->pid);
}

void loop_run(void)
{
    struct loop *loop = own_loop();
    while (!loop->is_quitting) {
        struct timer *timer = first_timer(loop, UINT64_MAX);
        if (timer == NULL || timer->when > fiber_now()) {
            fiber_wait(timer != NULL ? timer->when : NEVER);
            continue;
        }
        fiber_sleep(TURN_TIME);
        count_turn(loop);
        for (int64_t now = fiber_now();
             (timer = first_timer(loop, loop->turns)) != NULL && timer->when <= now;) {
            timer->when = NEVER;
            loop->calls = 0;
            timer->fire(timer->owner);
        }
    }
}

void loop_quit(void)
{
    own_loop()->is_quitting = true;
}

bool loop_is_running_here(const struct loop *loop)
{
    return fiber_self() == loop->fiber;
}

void loop_note_call(struct loop *loop)
{
    if (fiber_self() == loop->fiber && ++loop->calls > CALLS_A_CALLBACK)
        fail("worker %d does too much in one turn", fiber_process()->pid);
}

/* ---- The input ---- */

struct watch *watch_new(int fd, void (*ready)(void *owner), void *owner)
{
    (void)fd;
    own_loop()->input = timer_new(ready, owner);
    return (struct watch *)own_loop();
}

void watch_free(struct watch *watch)
{
    if (watch == NULL)
        return;
    timer_free(own_loop()->input);
    own_loop()->input = NULL;
}

struct file_watch *file_watch_new(const char *directory, void (*changed)(void *owner), void *owner)
{
    (void)directory;
    return (struct file_watch *)watch_new(-1, changed, owner);
}

void file_watch_free(struct file_watch *watch)
{
    watch_free((struct watch *)watch);
}

bool file_watch_follow(struct file_watch *watch, int fd)
{
    return watch != NULL && fd >= 0;
}

void watch_pause(struct watch *watch, bool is_paused)
{
    struct loop *loop = (struct loop *)watch;
    if (loop->input_is_paused && !is_paused)
        poke(loop->input);
    loop->input_is_paused = is_paused;
}

void file_watch_pause(struct file_watch *watch, bool is_paused)
{
    watch_pause((struct watch *)watch, is_paused);
}

void loop_notify_input(struct loop *loop)
{
    if (!loop->input_is_paused)
        poke(loop->input);
}

/* ---- Signals ---- */

static void take_signals(void *owner)
{
    struct loop *loop = owner;
    while (loop->signals.count > 0)
        loop->take_signal(loop->signal_owner, *(int *)ring_pop(&loop->signals, sizeof(int)));
}

struct signal_watch *signal_watch_new(const sigset_t *signals,
                                      void (*take)(void *owner, int number), void *owner)
{
    struct loop *loop = own_loop();
    (void)signals;
    loop->take_signal = take;
    loop->signal_owner = owner;
    poke(loop->signal_timer = timer_new(take_signals, loop));
    return (struct signal_watch *)loop;
}

void signal_watch_free(struct signal_watch *watch)
{
    timer_set(((struct loop *)watch)->signal_timer, NEVER);
}

void loop_signal(struct loop *loop, int number)
{
    *(int *)ring_push(&loop->signals, sizeof number) = number;
    poke(loop->signal_timer);
}

/* ---- The control socket ---- */

static void answer_requests(void *owner)
{
    struct loop *loop = owner;
    for (size_t left = loop->requests.count; left > 0; left--) {
        struct request *request = pointers_pop(&loop->requests);
        if (loop->answer(loop->server_owner, span_of(request->text), &request->progress,
                         &request->reply) == ANSWER_LATER) {
            pointers_push(&loop->requests, request);
            timer_set(loop->request_timer, fiber_now() + 5 * MILLISECOND);
        } else {
            fiber_process()->heap -= malloc_usable_size(request->reply.data);
            request->is_answered = true;
            fiber_wake(request->asker);
        }
    }
}

int server_open_local(const char *path, server_answer *answer, void *owner, struct server **server)
{
    struct loop *loop = own_loop();
    (void)path;
    loop->answer = answer;
    loop->server_owner = owner;
    loop->request_timer = timer_new(answer_requests, loop);
    *server = (struct server *)loop;
    return 0;
}

int server_open_tcp(const char *listener, server_answer *answer, void *owner,
                    struct server **server)
{
    (void)answer, (void)owner, (void)server;
    fail("no simulated worker listens at %s", listener);
}

bool server_is_listening(const char *path)
{
    return path == NULL;
}

bool server_is_lost(const struct server *server)
{
    return server == NULL;
}

void server_close(struct server *server)
{
    if (server != NULL)
        ((struct loop *)server)->answer = NULL;
}

json_t *loop_ask(struct loop *loop, const char *request)
{
    if (loop->answer == NULL || loop->has_ended)
        return NULL;
    char *line = memory_format("%s\n", request);
    struct request asked = {line, .asker = fiber_self()};
    pointers_push(&loop->requests, &asked);
    poke(loop->request_timer);
    while (!asked.is_answered && !loop->has_ended)
        fiber_wait(fiber_now() + 20 * MILLISECOND);
    json_t *reply = asked.is_answered ? json_loads(asked.reply.data, 0, NULL) : NULL;
    text_free(&asked.reply);
    free(line);
    return reply;
}

void loop_end(struct loop *loop)
{
    loop->has_ended = true;
}

/* ---- Helper threads ---- */

struct task {
    void (*work)(void *), (*done)(void *);
    void *argument;
};

struct task_lane {
    struct timer *timer;
    struct ring waiting, finished;
    size_t unfinished;
    int threads, max_threads;
};

static void run_tasks(void *argument)
{
    struct task_lane *lane = argument;
    fiber_sleep(between(1, 100));
    while (lane->waiting.count > 0) {
        struct task task = *(struct task *)ring_pop(&lane->waiting, sizeof task);
        task.work(task.argument);
        *(struct task *)ring_push(&lane->finished, sizeof task) = task;
        poke(lane->timer);
    }
    lane->threads--;
}

static void deliver(void *argument)
{
    struct task_lane *lane = argument;
    for (size_t left = lane->finished.count; left > 0; left--) {
        struct task task = *(struct task *)ring_pop(&lane->finished, sizeof task);
        lane->unfinished--;
        task.done(task.argument);
    }
}

struct task_lane *task_lane_new(int max_threads)
{
    struct task_lane *lane = memory_zeroed(sizeof *lane);
    *lane = (struct task_lane){timer_new(deliver, lane), .max_threads = max_threads};
    return lane;
}

void task_start(struct task_lane *lane, void (*work)(void *), void (*done)(void *), void *argument)
{
    *(struct task *)ring_push(&lane->waiting, sizeof(struct task)) =
        (struct task){work, done, argument};
    lane->unfinished++;
    if (lane->threads < lane->max_threads) {
        lane->threads++;
        fiber_start(fiber_process(), run_tasks, lane);
    }
}

void task_lane_wait(struct task_lane *lane)
{
    if (!own_loop()->is_quitting)
        fail("the loop of worker %d waits for a helper thread", fiber_process()->pid);
    for (deliver(lane); lane->unfinished > 0 || lane->threads > 0; deliver(lane))
        fiber_wait(fiber_now() + MILLISECOND);
}

void task_lane_free(struct task_lane *lane)
{
    if (lane == NULL)
        return;
    task_lane_wait(lane);
    timer_free(lane->timer);
    ring_free(&lane->waiting);
    ring_free(&lane->finished);
    free(lane);
}

bool task_lane_try_free(struct task_lane *lane, int64_t deadline)
{
    for (deliver(lane); lane->unfinished > 0 && fiber_now() < deadline; deliver(lane))
        fiber_wait(fiber_now() + MILLISECOND);
    if (lane->unfinished > 0)
        return false;
    task_lane_free(lane);
    return true;
}

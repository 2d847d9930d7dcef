/* In place of base/clock.c, loop.c and task.c. No time passes while the product works. */
#include "rig.h"

#include "outfeed/base/loop.h"
#include "outfeed/base/task.h"

enum {
    SPIN_LIMIT = 20000 /* turns at one moment */
};

struct timer {
    struct link link;
    void (*fire)(void *owner);
    void *owner;
    int64_t when;
};

struct task_lane {
    struct list tasks;
};

struct task {
    struct link link;
    struct task_lane *lane;
    struct timer *timer;
    void (*work)(void *), (*done)(void *);
    void *argument;
};

int64_t task_time;
int turns;

static int64_t now = EPOCH;
static struct list due; /* the timers that are set, the earliest first */
static int timers, spins;

int64_t clock_now(void)
{
    return now;
}

int64_t clock_date(void)
{
    return now;
}

int64_t clock_started(void)
{
    return worker.master != NULL ? master_services(worker.master)->started : now;
}

/* So every real process is older than every file. */
int64_t clock_since_boot(void)
{
    return now;
}

struct timer *timer_new(void (*fire)(void *owner), void *owner)
{
    struct timer *timer = memory_zeroed(sizeof *timer);
    *timer = (struct timer){.fire = fire, .owner = owner, .when = NEVER};
    timers++;
    return timer;
}

void timer_free(struct timer *timer)
{
    if (timer == NULL)
        return;
    timer_set(timer, NEVER);
    timers--;
    free(timer);
}

void timer_set(struct timer *timer, int64_t when)
{
    if (timer->when != NEVER)
        list_remove(&due, &timer->link);
    timer->when = later(when, now);
    if (when == NEVER)
        return;
    struct timer *before = LAST_OF(&due, struct timer);
    while (before != NULL && before->when > timer->when)
        before = PREVIOUS_OF(before);
    list_insert_after(&due, before != NULL ? &before->link : NULL, &timer->link);
}

void timer_advance(struct timer *timer, int64_t when)
{
    if (later(when, now) < timer->when)
        timer_set(timer, when);
}

/* Returns false if no timer is due by then. */
static bool turn(int64_t end)
{
    struct timer *timer = FIRST_OF(&due, struct timer);
    if (timer == NULL || timer->when > end)
        return false;
    spins = timer->when > now ? 0 : spins + 1;
    assert_true(spins < SPIN_LIMIT);
    now = later(now, timer->when);
    turns++;
    timer_set(timer, NEVER);
    timer->fire(timer->owner);
    return true;
}

void pass(int64_t duration)
{
    int64_t end = now + duration;
    while (turn(end))
        continue;
    now = later(now, end);
}

void leap(int64_t duration)
{
    now += duration;
}

bool wait_on(bool holds, int64_t earliest, int64_t latest, const char *file, int line)
{
    if (!holds && turn(latest))
        return true;
    if (!holds || now < earliest) {
        print_error(holds ? "it holds %.3f s too soon\n" : "it does not hold in time\n",
                    (double)(earliest - now) / SECOND);
        _fail(file, line);
    }
    return false;
}

struct task_lane *task_lane_new(int max_threads)
{
    (void)max_threads;
    return memory_zeroed(sizeof(struct task_lane));
}

static void run_task(void *argument)
{
    struct task task = *(struct task *)argument;
    list_remove(&task.lane->tasks, argument);
    timer_free(task.timer);
    free(argument);
    task.work(task.argument);
    task.done(task.argument);
}

void task_start(struct task_lane *lane, void (*work)(void *), void (*done)(void *), void *argument)
{
    struct task *task = memory_zeroed(sizeof *task);
    *task = (struct task){.lane = lane, timer_new(run_task, task), work, done, argument};
    list_append(&lane->tasks, &task->link);
    timer_set(task->timer, now + task_time);
}

void task_lane_wait(struct task_lane *lane)
{
    while (!list_is_empty(&lane->tasks))
        run_task(FIRST_OF(&lane->tasks, struct task)); /* NOLINT(clang-analyzer-unix.Malloc) */
}

void task_lane_free(struct task_lane *lane)
{
    if (lane != NULL)
        task_lane_wait(lane);
    free(lane);
}

bool task_lane_try_free(struct task_lane *lane, int64_t deadline)
{
    (void)deadline;
    task_lane_free(lane);
    return true;
}

void reset_clock(void)
{
    now = EPOCH;
    task_time = 0;
    turns = spins = 0;
    assert_int_equal(timers, 0);
}

/* Helper threads, for calls that would block the loop. */
#ifndef OUTFEED_BASE_TASK_H
#define OUTFEED_BASE_TASK_H

#include <stdbool.h>
#include <stdint.h>

/* A queue of tasks with threads of its own, which start as they are needed. With one thread, tasks
 * run in order. */
struct task_lane;

struct task_lane *task_lane_new(int max_threads);

/* Runs `work(argument)` on a helper thread, then `done(argument)` on the loop. `work` may touch
 * nothing but what the argument owns. */
void task_start(struct task_lane *lane, void (*work)(void *), void (*done)(void *), void *argument);

/* Blocks until every task has run, and calls their `done` functions. */
void task_lane_wait(struct task_lane *lane);

/* Waits as above, then ends the threads. */
void task_lane_free(struct task_lane *lane);

/* The same, unless tasks are still running at `deadline`. Then it returns false, and the lane is
 * left to them: the process must soon end. */
bool task_lane_try_free(struct task_lane *lane, int64_t deadline);

#endif

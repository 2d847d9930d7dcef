/* Simulated time, and the threads that live in it: the product's, and those of the world around it.
 * One runs at a time, until it waits. */
#ifndef SIM_FIBER_H
#define SIM_FIBER_H

#include <stdbool.h>
#include <stdint.h>

struct fiber;
struct process;

int64_t fiber_now(void);

/* `process` is NULL for a fiber of the world. */
struct fiber *fiber_start(struct process *process, void (*run)(void *argument), void *argument);
struct fiber *fiber_self(void);
struct process *fiber_process(void);

void fiber_sleep(int64_t duration);

/* As a sleep, but fiber_wake() ends it early. That may be given NULL, or a fiber that has ended. */
void fiber_wait(int64_t until);
void fiber_wake(struct fiber *fiber);

/* Ends the fibers of another process, wherever they are. */
void fiber_end_all(const struct process *process);

/* Time passes, and nothing runs. */
void fiber_leap(int64_t duration);

#endif

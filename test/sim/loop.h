/* A worker's event loop, and all that reaches the worker through it. In place of base/loop.c,
 * task.c and file_watch.c, of the signals, and of the control socket. */
#ifndef SIM_LOOP_H
#define SIM_LOOP_H

#include "sim.h"

#include <jansson.h>

struct fiber;
struct process;
struct timer;

struct loop *loop_new(struct fiber *fiber);

/* Its process has ended. Its timers may still be set, and never fire. */
void loop_end(struct loop *loop);

/* Whether the caller is the loop, and not a helper thread. */
bool loop_is_running_here(const struct loop *loop);

/* Counts a call to the system, since only so many may be made in one turn. */
void loop_note_call(struct loop *loop);

/* Something has come on the worker's input, or in the file that it follows. */
void loop_notify_input(struct loop *loop);

void loop_signal(struct loop *loop, int number);

/* Sends a control command, as JSON, and waits for the reply. NULL if the worker is not listening,
 * or ends first. */
json_t *loop_ask(struct loop *loop, const char *request);

/* Apart from those that stand for signals and for the control socket. */
bool loop_has_timers(const struct loop *loop);

#endif

/* The process's one event loop, and timers on it. */
#ifndef OUTFEED_BASE_LOOP_H
#define OUTFEED_BASE_LOOP_H

#include <stdbool.h>
#include <stdint.h>

struct event_base;

/* Made on first use, so a process must not fork and carry on after that. */
struct event_base *loop_base(void);

void loop_run(void);
void loop_quit(void);

/* Calls `fire(owner)` from the loop, once each time that it is set. */
struct timer;

struct timer *timer_new(void (*fire)(void *owner), void *owner);
void timer_free(struct timer *timer);

/* Sets the timer to a moment on clock_now()'s scale. NEVER stops it. A moment that has passed
 * fires after the loop has next looked for I/O, so such a timer cannot starve the sockets. */
void timer_set(struct timer *timer, int64_t when);

/* As timer_set(), unless the timer is already set to fire earlier. */
void timer_advance(struct timer *timer, int64_t when);

/* Calls `ready(owner)` from the loop each time that something new can be read from a descriptor.
 * What was left unread does not call it again. */
struct watch;

struct watch *watch_new(int fd, void (*ready)(void *owner), void *owner);
void watch_free(struct watch *watch);

/* While it is paused, nothing wakes the loop for it. It may be NULL. */
void watch_pause(struct watch *watch, bool is_paused);

#endif

#include "outfeed/base/loop.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"

#include <event2/event.h>
#include <stdlib.h>

struct callback {
    struct event *event;
    void (*function)(void *owner);
    void *owner;
};

struct timer {
    struct callback callback;
    int64_t when;
};

struct watch {
    struct callback callback;
    bool is_paused;
};

static struct event_base *base;

struct event_base *loop_base(void)
{
    if (base == NULL) {
        /* The usual clock moves in steps of up to 10 ms, which is longer than input is gathered
         * for. */
        struct event_config *config = event_config_new();
        event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER);
        base = event_base_new_with_config(config);
        event_config_free(config);
    }
    if (base == NULL)
        log_fatal("cannot create the event loop: %m");
    return base;
}

void loop_run(void)
{
    if (event_base_loop(loop_base(), EVLOOP_NO_EXIT_ON_EMPTY) < 0)
        log_fatal("the event loop failed: %m");
}

void loop_quit(void)
{
    event_base_loopexit(loop_base(), NULL);
}

static struct event *new_event(int fd, short what, event_callback_fn function, void *argument)
{
    struct event *event = event_new(loop_base(), fd, what, function, argument);
    if (event == NULL)
        log_fatal("cannot create an event: %m");
    return event;
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct timer *timer = argument;
    (void)fd, (void)what;
    timer->when = NEVER;
    timer->callback.function(timer->callback.owner);
}

struct timer *timer_new(void (*fire)(void *owner), void *owner)
{
    struct timer *timer = memory_zeroed(sizeof *timer);
    *timer = (struct timer){{new_event(-1, 0, on_timer, timer), fire, owner}, NEVER};
    return timer;
}

void timer_free(struct timer *timer)
{
    if (timer != NULL)
        event_free(timer->callback.event);
    free(timer);
}

void timer_set(struct timer *timer, int64_t when)
{
    timer->when = when;
    if (when == NEVER) {
        event_del(timer->callback.event);
        return;
    }
    int64_t wait = when - clock_now();
    if (wait < 0)
        wait = 0;
    struct timeval delay = as_timeval(wait);
    event_add(timer->callback.event, &delay);
}

void timer_advance(struct timer *timer, int64_t when)
{
    if (when < timer->when)
        timer_set(timer, when);
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    struct watch *watch = argument;
    (void)fd, (void)what;
    watch->callback.function(watch->callback.owner);
}

struct watch *watch_new(int fd, void (*ready)(void *owner), void *owner)
{
    struct watch *watch = memory_zeroed(sizeof *watch);
    watch->callback = (struct callback){
        new_event(fd, EV_READ | EV_PERSIST | EV_ET, on_readable, watch), ready, owner};
    event_add(watch->callback.event, NULL);
    return watch;
}

void watch_free(struct watch *watch)
{
    if (watch != NULL)
        event_free(watch->callback.event);
    free(watch);
}

void watch_pause(struct watch *watch, bool is_paused)
{
    if (watch == NULL || watch->is_paused == is_paused)
        return;
    watch->is_paused = is_paused;
    if (is_paused)
        event_del(watch->callback.event);
    else
        event_add(watch->callback.event, NULL);
}

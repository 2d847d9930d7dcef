#include "outfeed/spool/monitor.h"

#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/spool/spool.h"

#include <stdlib.h>

#define CHECK_PERIOD (2 * SECOND)

struct spool_monitor {
    struct task_lane *threads;
    struct timer *timer;
    struct text trouble;
    struct text found; /* the helper's, while it checks */
};

static void run_check(void *argument)
{
    spool_check(&((struct spool_monitor *)argument)->found);
}

static void end_check(void *argument)
{
    struct spool_monitor *monitor = argument;
    if (monitor->found.length > 0 && !span_is(text_span(&monitor->trouble), monitor->found.data))
        log_error("ME %s", monitor->found.data);
    text_free(&monitor->trouble);
    monitor->trouble = monitor->found;
    monitor->found = (struct text){0};
    timer_set(monitor->timer, clock_now() + CHECK_PERIOD);
}

static void begin_check(void *owner)
{
    task_start(((struct spool_monitor *)owner)->threads, run_check, end_check, owner);
}

struct spool_monitor *spool_monitor_new(struct task_lane *threads)
{
    struct spool_monitor *monitor = memory_zeroed(sizeof *monitor);
    *monitor = (struct spool_monitor){threads, timer_new(begin_check, monitor)};
    begin_check(monitor);
    return monitor;
}

void spool_monitor_free(struct spool_monitor *monitor)
{
    timer_free(monitor->timer);
    text_free(&monitor->trouble);
    free(monitor);
}

void spool_monitor_describe(const struct spool_monitor *monitor, struct text *out)
{
    if (monitor->trouble.length > 0)
        text_add_string(out, monitor->trouble.data);
}

#include "outfeed/spool/monitor.h"

#include "outfeed/base/loop.h"
#include "outfeed/spool/spool.h"

#include <stdlib.h>

#define CHECK_PERIOD (2 * SECOND)

struct spool_monitor {
    struct task_lane *threads;
    struct timer *timer;
};

static void run_check(void *argument)
{
    (void)argument;
    spool_prepare();
}

static void end_check(void *argument)
{
    struct spool_monitor *monitor = argument;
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
    free(monitor);
}

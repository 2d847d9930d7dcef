#include "outfeed/spool/monitor.h"

#include "outfeed/base/file.h"
#include "outfeed/base/poll.h"
#include "outfeed/inn/inn.h"

#include "outfeed/spool/spool.h"
#include "outfeed/spool/views.h"

#include <stdlib.h>

/* innd sets its buffers up in the moments around the writing of its pid file. */
#define EAGER_TIME (5 * SECOND)
#define LONGEST_PERIOD MINUTE

struct spool_monitor {
    struct task_lane *threads;
    struct poller *poller;
    bool is_checking;
    struct file_version pid_file;
    unsigned generation;
    int64_t eager_until, next_check;
};

static void run_check(void *argument)
{
    (void)argument;
    spool_prepare();
}

static void end_check(void *argument)
{
    ((struct spool_monitor *)argument)->is_checking = false;
}

static bool has_innd_changed(struct spool_monitor *monitor)
{
    unsigned before = monitor->generation;
    monitor->generation = views_generation();
    char *path = inn()->present ? path_join(inn()->pathrun, INND_PID_FILE) : NULL;
    bool has_changed = path != NULL && file_has_changed(path, &monitor->pid_file);
    free(path);
    return has_changed || monitor->generation != before;
}

static void begin_check(void *owner)
{
    struct spool_monitor *monitor = owner;
    int64_t now = clock_now();
    if (has_innd_changed(monitor) && monitor->next_check != 0)
        monitor->eager_until = now + EAGER_TIME;
    if (monitor->is_checking || (now >= monitor->eager_until && now < monitor->next_check))
        return;
    monitor->is_checking = true;
    monitor->next_check = now + LONGEST_PERIOD;
    task_start(monitor->threads, run_check, end_check, monitor);
}

struct spool_monitor *spool_monitor_new(struct task_lane *threads)
{
    struct spool_monitor *monitor = memory_zeroed(sizeof *monitor);
    *monitor = (struct spool_monitor){threads, poller_new(begin_check, monitor)};
    begin_check(monitor);
    return monitor;
}

void spool_monitor_free(struct spool_monitor *monitor)
{
    poller_free(monitor->poller);
    free(monitor);
}

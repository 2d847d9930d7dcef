/* Calls spool_prepare() on a helper thread: when innd has started or stopped, and once a minute. */
#ifndef OUTFEED_SPOOL_MONITOR_H
#define OUTFEED_SPOOL_MONITOR_H

#include "outfeed/base/task.h"

struct spool_monitor;

/* The threads are borrowed, and must have ended before the monitor is freed. */
struct spool_monitor *spool_monitor_new(struct task_lane *threads);
void spool_monitor_free(struct spool_monitor *monitor);

#endif

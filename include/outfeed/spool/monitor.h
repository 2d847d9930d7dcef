/* Checks the spool as a whole every few seconds, on a helper thread. */
#ifndef OUTFEED_SPOOL_MONITOR_H
#define OUTFEED_SPOOL_MONITOR_H

#include "outfeed/base/task.h"
#include "outfeed/base/text.h"

struct spool_monitor;

/* The threads are borrowed, and must have ended before the monitor is freed. */
struct spool_monitor *spool_monitor_new(struct task_lane *threads);
void spool_monitor_free(struct spool_monitor *monitor);

/* Adds what the last check has found wrong, if anything. */
void spool_monitor_describe(const struct spool_monitor *monitor, struct text *out);

#endif

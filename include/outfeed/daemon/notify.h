/* Tells systemd how the service is doing. Without systemd, or without libsystemd, it does nothing.
 */
#ifndef OUTFEED_DAEMON_NOTIFY_H
#define OUTFEED_DAEMON_NOTIFY_H

#include "outfeed/master/master.h"

/* How often the watchdog must be fed, or 0. Only the process that systemd started can tell. */
int64_t notify_watchdog_period(void);

void notify_send(const char *message);
void notify_reloading(void);

/* Feeds the watchdog, with a line of status. */
void notify_status(const struct master *master);

#endif

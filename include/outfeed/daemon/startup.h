/* What a worker needs before it can feed, and what it changes around itself as settings change. */
#ifndef OUTFEED_DAEMON_STARTUP_H
#define OUTFEED_DAEMON_STARTUP_H

#include "outfeed/daemon/parent.h"
#include "outfeed/input/channel.h"
#include "outfeed/instance/setup.h"
#include "outfeed/master/master.h"

/* Gets a setup, which may have errors, and its store. innd starts a channel again at once, and
 * throws away what the last one left unread. So a channel that cannot have its own directory takes
 * a refuge, and `refuge_cause` then says why. Anywhere else a fault is logged, and gives NULL. */
struct setup *startup_prepare(const struct options *options, const struct worker_context *context,
                              struct store **store, struct text *refuge_cause);

/* Whether a new worker would have no need of a refuge. */
bool startup_is_mended(const struct options *options);

/* Whether it is an nntplink whose file another run already follows. */
bool startup_is_twin(const struct options *options, const struct setup *setup, struct store *store);

/* Logs the configuration's errors and warnings. */
void startup_log_report(const struct setup *setup);

/* Opens the logs, and sets the spool, the debug level and the descriptor limit. `before` may be
 * NULL. */
void startup_apply(const struct setup *setup, const struct setup *before,
                   const struct worker_context *context);

struct master_setup startup_plan_master(const struct options *options, const struct setup *setup,
                                        const struct worker_context *context, struct store *store);

/* innd's socket, if that is the input; else -1. */
int startup_channel(const struct setup *setup, const struct worker_context *context);

/* NULL with -x. The events are a channel's. `description` gets a few words. */
struct input *startup_open_input(const struct options *options, const struct setup *setup,
                                 const struct worker_context *context, struct fanout *fanout,
                                 const struct channel_events *events, void *owner,
                                 struct text *description);

#endif

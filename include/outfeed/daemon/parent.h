/* The parent process. It holds the input open, so that what innd has written outlives a worker; it
 * passes signals on; and it starts a new worker when one dies. */
#ifndef OUTFEED_DAEMON_PARENT_H
#define OUTFEED_DAEMON_PARENT_H

#include "outfeed/instance/options.h"
#include "outfeed/spool/crash_record.h"

#include <signal.h>

/* Any other end of a worker is followed by a new one. */
enum worker_exit {
    WORKER_DONE = 0,
    WORKER_RESTART = 75, /* after a failed sync */
    WORKER_MOVE = 76,    /* out of a refuge */
    WORKER_GAVE_UP = 78,
};

/* What a worker gets from its parent. It starts with `signals` blocked. */
struct worker_context {
    pid_t parent;
    int input;
    int64_t parent_started; /* as a date */
    unsigned restarts;
    bool follows_failed_sync;
    sigset_t signals;
    struct crash_record *crash_record;
    int64_t watchdog; /* how often systemd wants to hear from it; 0 for never */
};

/* Returns the exit status: in the parent, and also in each worker, after `work`. */
int parent_run(const struct options *options,
               enum worker_exit (*work)(const struct options *options,
                                        const struct worker_context *context));

/* For a channel's worker, at each poll. Once innd has let the channel go, a worker that falls
 * silent holds up its successor. The parent then replaces it, unless that would lose lines. */
void parent_note_alive(bool may_be_replaced);

/* For a worker with threads that hang in the kernel, and may keep it from ending: the parent takes
 * it as gone. */
_Noreturn void parent_leave(const struct worker_context *context, enum worker_exit exit);

#endif

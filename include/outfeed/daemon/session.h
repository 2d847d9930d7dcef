/* The feed, for a command that runs it in its own process for a moment: with no parent, no socket
 * and no pid file. */
#ifndef OUTFEED_DAEMON_SESSION_H
#define OUTFEED_DAEMON_SESSION_H

#include "outfeed/instance/setup.h"
#include "outfeed/master/master.h"
#include "outfeed/recover/scanner.h"

struct session {
    /* Set by the caller. */
    const struct options *options;
    struct setup *setup;
    struct store *store;
    bool sends, reads_input;
    /* Called every few milliseconds, once it has found its files. Returns true to stop. */
    bool (*step)(struct session *session);
    void (*stopped)(struct session *session); /* may be NULL */
    void *owner;

    struct master *master;
    struct scanner *scanner;
    bool is_interrupted; /* by a signal, which ends it */
};

/* Returns when all that is pending is on disk again, and as master_free() does. */
bool session_run(struct session *session);

#endif

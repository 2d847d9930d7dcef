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
    bool sends, opens_all_connections, reads_input;
    /* Called every few milliseconds. Returns true to stop. */
    bool (*step)(struct session *session);
    void (*stopped)(struct session *session); /* may be NULL */
    void *owner;

    struct master *master;
    struct scanner *scanner;
    bool has_found_files; /* and has taken in those that it could */
    bool is_interrupted;  /* by a signal, which ends it */
};

/* Returns as master_free() does. What is pending is then on disk, even if that is full. */
bool session_run(struct session *session);

#endif

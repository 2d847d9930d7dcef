/* The parent processes, each with its worker. */
#ifndef SIM_DAEMON_H
#define SIM_DAEMON_H

#include "calls.h"
#include "process.h"

struct daemon {
    int instance, pid;
    int64_t started;
    struct channel_socket socket; /* unless it follows a file */
    struct ring lines;            /* innd.c's */
    struct process *worker;       /* the latest, or NULL */
    bool is_stopping, has_ended;
};

/* The oldest first. Each call of daemon_start() may remove those that have ended. */
extern struct ring daemons;

struct daemon *daemon_start(int instance);

/* NULL between workers. */
struct process *daemon_worker(const struct daemon *daemon);

/* Any one that has a worker, or NULL. */
struct daemon *daemon_pick(void);

void daemon_signal(struct daemon *daemon, int number);
void daemon_kill(struct daemon *daemon);

const char *daemon_site(int instance);

#endif

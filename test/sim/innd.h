/* The news server: writes lines to each instance's channel or file, and sees that a daemon runs for
 * it. In place of inn/inn.c and flush.c. */
#ifndef SIM_INND_H
#define SIM_INND_H

#include "daemon.h"

void innd_install(void);

/* Call it often. */
void innd_tend(void);

/* With `may_hold_back`, the end of a line may wait for the next one. */
void innd_write(int instance, int count, bool may_hold_back);
void innd_flush(int instance);

/* Has its worker look at its input. */
void innd_notify(const struct daemon *daemon);

/* The daemon that has the instance's input. */
struct daemon *innd_daemon(int instance);

/* No daemon follows that instance's file before this moment. */
void innd_keep_down(int instance, int64_t until);

/* Kills both of a daemon's processes. */
void innd_kill(struct daemon *daemon);
void innd_cut_power(void);

/* As its overflow file for the first channel: until that is flushed. */
void innd_hold_open(struct inode *file);

#endif

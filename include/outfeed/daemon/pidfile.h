/* The pid file. At a flush two processes overlap, and it names the newer one. */
#ifndef OUTFEED_DAEMON_PIDFILE_H
#define OUTFEED_DAEMON_PIDFILE_H

#include <stdbool.h>
#include <sys/types.h>

/* A failure is logged, and no reason to stop. */
void pidfile_write(const char *path, pid_t pid);

bool pidfile_names(const char *path, pid_t pid);

/* Removes it, unless another process has taken it over. */
void pidfile_remove(const char *path, pid_t pid);

#endif

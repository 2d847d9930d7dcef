/* Signals, taken in the loop. */
#ifndef OUTFEED_BASE_SIGNAL_WATCH_H
#define OUTFEED_BASE_SIGNAL_WATCH_H

#include <signal.h>

/* Calls `take` from the loop for each signal of a set that is blocked. */
struct signal_watch;

struct signal_watch *signal_watch_new(const sigset_t *signals,
                                      void (*take)(void *owner, int number), void *owner);
void signal_watch_free(struct signal_watch *watch);

/* The signal's number, where an interrupt from the terminal counts as SIGTERM. */
int signal_meaning(int number, int code);

#endif

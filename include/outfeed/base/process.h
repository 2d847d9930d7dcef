/* Other processes, by pid. */
#ifndef OUTFEED_BASE_PROCESS_H
#define OUTFEED_BASE_PROCESS_H

#include "outfeed/base/text.h"

#include <stdbool.h>
#include <stdint.h>

/* The pid that a file holds; 0 if it holds none, or -errno. */
int64_t process_read_pid(int directory, const char *path);

/* When it started, as time since boot; -1 if it is gone or a zombie; 0 if /proc won't tell. */
int64_t process_start(int64_t pid);

/* The same as a date, on which all processes agree to the microsecond. For one that is gone, or
 * where /proc won't tell, it is the date now. */
int64_t process_start_date(int64_t pid);

/* Whether it is alive and was running at `date`, in seconds since the epoch. This tells the process
 * that wrote its pid to a file from a later one that got the same number. */
bool process_was_running(int64_t pid, int64_t date);

/* Whether its program has that name. */
bool process_is_called(int64_t pid, const char *name);

/* Adds its command line, with a blank behind each word. Nothing, if /proc won't tell. */
void process_add_command(int64_t pid, struct text *words);

/* For root: becomes the user who owns the file, with that user's groups. Returns 0, also if it is
 * root's or the caller is not root; or -errno. */
int process_become_owner(const char *path);

#endif

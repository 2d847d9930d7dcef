/* Messages to the operator. Control characters are escaped here, so text from a peer or an input
 * line can be passed as it is. Safe to call from any thread. */
#ifndef OUTFEED_BASE_LOG_H
#define OUTFEED_BASE_LOG_H

#include "outfeed/base/memory.h"

#include <stdbool.h>
#include <stdint.h>

/* Until these are called, messages go to stderr alone, as "program: message". */
void log_to_syslog(const char *name);
void log_to_stderr(bool enabled);

/* Its stderr is a log too. Call it before any thread starts. */
void log_as_daemon(void);

/* Opens or reopens the log file; NULL closes it. Returns 0, or -errno with the old file kept. */
int log_to_file(const char *path, const char *time_format);

/* Whether the open log file is no longer at that path, which may be NULL. */
bool log_file_has_moved(const char *path);

enum {
    LOG_DATE_SIZE = 128,
    LOG_MESSAGE_SIZE = 2048, /* a longer one is cut */
};

/* The local time, by strftime(). */
void log_format_date(char date[LOG_DATE_SIZE], const char *format);

/* Cuts the log file down to its last `keep` bytes once it is larger than `limit`. */
void log_shrink_file(int64_t limit, int64_t keep);

/* Debug messages up to this level are written, to the file and stderr but never to syslog. */
void log_set_debug_level(int level);
int log_debug_level(void);

void log_debug(int level, const char *format, ...) PRINTF_LIKE(2);
void log_notice(const char *format, ...) PRINTF_LIKE(1);
void log_warning(const char *format, ...) PRINTF_LIKE(1);
void log_error(const char *format, ...) PRINTF_LIKE(1);

/* A warning that may recur, written as "subject: message". Repeats with the same subject and
 * format are only counted, and the count is written every ten minutes while they last. */
void log_trouble(const char *subject, const char *format, ...) PRINTF_LIKE(2);

/* Writes the counts that are due, or all of them. */
void log_trouble_counts(bool all);

/* Writes one subject's counts and forgets it, so that its next trouble is logged at once. */
void log_trouble_over(const char *subject);

/* A broken environment: logs and exits with status 1. Never for what a peer or a line does. */
_Noreturn void log_fatal(const char *format, ...) PRINTF_LIKE(1);

#endif

/* Errors and warnings about a file that the operator wrote. */
#ifndef OUTFEED_CONFIG_REPORT_H
#define OUTFEED_CONFIG_REPORT_H

#include "outfeed/base/text.h"

struct report {
    struct text messages; /* a line each, in printable ASCII; only the first few are kept */
    size_t errors;
    size_t warnings;
    size_t faults;                   /* among the warnings */
    size_t first_fault, first_error; /* where each starts in `messages` */
    bool was_denied;                 /* a file could not be read for want of permission */
};

/* `place` is "file:line". */
void report_error(struct report *report, const char *place, const char *format, ...) PRINTF_LIKE(3);
void report_warning(struct report *report, const char *place, const char *format, ...)
    PRINTF_LIKE(3);

/* A mistake that keeps one peer from being fed. It is an error to `outfeed -C`, but the daemon
 * feeds the other peers. */
void report_fault(struct report *report, const char *place, const char *format, ...) PRINTF_LIKE(3);

/* Adds a text file to `content`, without a byte-order mark and with LF line ends. A file that is
 * unreadable, larger than `limit`, UTF-16 or binary is reported at `place`, and gives false. */
bool report_load(struct report *report, const char *place, const char *path, size_t limit,
                 struct text *content);

/* NULL if it has none. The caller frees it. */
char *report_first_error(const struct report *report);
char *report_first_fault(const struct report *report);

#endif

/* The result of a command: a JSON object with "ok", and with "message" or "error". */
#ifndef OUTFEED_REPORT_RESULT_H
#define OUTFEED_REPORT_RESULT_H

#include "outfeed/base/text.h"
#include "outfeed/report/fields.h"

/* Each returns a new reference. */
json_t *result_success(const char *format, ...) PRINTF_LIKE(1);
json_t *result_failure(const char *format, ...) PRINTF_LIKE(1);

/* A failure that says only that there was nothing to do. It is passed over where the same command
 * works on another instance. */
json_t *result_not_applicable(const char *format, ...) PRINTF_LIKE(1);
json_t *result_no_such_peer(const char *name);

/* Of a command for all peers. Takes over the names of those that it has changed, and the first
 * failure, which may be NULL. */
json_t *result_for_all(const char *command, json_t *names, json_t *failure);

#endif

/* The result of a command: a JSON object with "ok", and with "message" or "error". */
#ifndef OUTFEED_REPORT_RESULT_H
#define OUTFEED_REPORT_RESULT_H

#include "outfeed/base/text.h"
#include "outfeed/report/fields.h"

/* Each returns a new reference. */
json_t *result_success(const char *format, ...) PRINTF_LIKE(1);
json_t *result_failure(const char *format, ...) PRINTF_LIKE(1);
json_t *result_no_such_peer(const char *name);

#endif

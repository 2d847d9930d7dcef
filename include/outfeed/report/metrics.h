/* Metrics in Prometheus' text format. */
#ifndef OUTFEED_REPORT_METRICS_H
#define OUTFEED_REPORT_METRICS_H

#include "outfeed/base/text.h"

#include <jansson.h>

void metrics_format(const json_t *status, struct text *out);

enum metrics_request {
    METRICS_INCOMPLETE,
    METRICS_WANTED,
    METRICS_REFUSED, /* the reply has been added */
};

enum metrics_request metrics_parse_http(struct span request, struct text *reply);
void metrics_reply_http(const json_t *status, struct text *reply);

#endif

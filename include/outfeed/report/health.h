/* Judges statuses as a monitoring plugin does. */
#ifndef OUTFEED_REPORT_HEALTH_H
#define OUTFEED_REPORT_HEALTH_H

#include "outfeed/base/text.h"

#include <jansson.h>

/* The exit codes. */
enum health {
    HEALTH_OK,
    HEALTH_WARNING,
    HEALTH_CRITICAL,
    HEALTH_UNKNOWN,
};

/* Seconds. */
enum {
    HEALTH_WARNING_AGE = 3600,
    HEALTH_CRITICAL_AGE = 86400,
};

/* Each pair is for a warning, and for critical; 0 is never. Times are seconds, and sizes bytes. */
struct thresholds {
    double age[2], pending[2], free[2];
    double down; /* for which a peer may be down with no warning */
};

/* `statuses` has one for each instance. The reply has "code", and "line" for the plugin's output.
 */
json_t *health_judge(const json_t *statuses, const struct thresholds *thresholds);

/* The same where nothing could be found out. */
json_t *health_unknown(const char *cause);

#endif

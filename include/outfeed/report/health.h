/* Sums the troubles up as a monitoring plugin does. */
#ifndef OUTFEED_REPORT_HEALTH_H
#define OUTFEED_REPORT_HEALTH_H

#include "outfeed/base/text.h"
#include "outfeed/report/troubles.h"

/* `statuses` has one for each instance, with its troubles. The reply has "code", and "line" for the
 * plugin's output.
 */
json_t *health_judge(const json_t *statuses, const struct thresholds *thresholds);

/* The same where nothing could be found out. */
json_t *health_unknown(const char *cause);

#endif

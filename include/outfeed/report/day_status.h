/* A peer's last 24 hours, as fields of its status. */
#ifndef OUTFEED_REPORT_DAY_STATUS_H
#define OUTFEED_REPORT_DAY_STATUS_H

#include "outfeed/record/day.h"

#include <jansson.h>

/* `day` may be NULL. With `detailed`, it adds each half-hour and the commonest reasons. */
void day_status_add(json_t *status, const struct peer_day *day, bool detailed);

/* Whether nearly all that was last sent to it was rejected. */
bool day_status_is_rejecting(const struct peer_day *day);

#endif

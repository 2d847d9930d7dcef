/* ctloutfeed's commands that steer the feed. Each is for every instance that it applies to. */
#ifndef OUTFEED_CTL_CTL_CHANGE_H
#define OUTFEED_CTL_CTL_CHANGE_H

#include "outfeed/ctl/ctl_target.h"

/* pause, go, flush and trace. The first two need no daemon, and neither does a drop. */
json_t *ctl_steer(struct ctl *ctl);
json_t *ctl_drop(struct ctl *ctl);
json_t *ctl_reload(struct ctl *ctl);

/* Joins the arguments from `first` on. Returns NULL, or the reply that says why they are no reason.
 */
json_t *ctl_take_reason(const struct ctl *ctl, size_t first, struct text *reason);

#endif

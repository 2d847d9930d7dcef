/* ctloutfeed's commands that bring articles into a backlog, or take them elsewhere. They need no
 * daemon. */
#ifndef OUTFEED_CTL_CTL_MOVE_H
#define OUTFEED_CTL_CTL_MOVE_H

#include "outfeed/ctl/ctl_target.h"

json_t *ctl_export(struct ctl *ctl);
json_t *ctl_resend(struct ctl *ctl);
json_t *ctl_refeed(struct ctl *ctl);
json_t *ctl_handback(struct ctl *ctl);

#endif

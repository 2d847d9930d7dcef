/* ctloutfeed's commands that change what is pending, or take it elsewhere. They need no daemon. */
#ifndef OUTFEED_CTL_CTL_CHANGE_H
#define OUTFEED_CTL_CTL_CHANGE_H

#include "outfeed/ctl/ctl_target.h"

/* pause, go and flush, which goes only to daemons that run. */
json_t *ctl_steer(struct ctl *ctl);

json_t *ctl_drop(struct ctl *ctl);
json_t *ctl_export(struct ctl *ctl);
json_t *ctl_resend(struct ctl *ctl);
json_t *ctl_refeed(struct ctl *ctl);
json_t *ctl_handback(struct ctl *ctl);

/* Joins the arguments from `first` on. Returns NULL, or the reply that says why they are no reason.
 */
json_t *ctl_take_reason(const struct ctl *ctl, size_t first, struct text *reason);

/* Why there is no such peer: it may be for an error in the configuration. */
json_t *ctl_explain_absence(const struct setup *setup, const char *peer);

#endif

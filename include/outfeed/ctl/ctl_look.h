/* ctloutfeed's commands that only read. Each returns a reply, or adds what is printed of one. */
#ifndef OUTFEED_CTL_CTL_LOOK_H
#define OUTFEED_CTL_CTL_LOOK_H

#include "outfeed/ctl/ctl_target.h"

json_t *ctl_status(struct ctl *ctl);
void ctl_show_status(const json_t *reply, struct text *out);

json_t *ctl_health(struct ctl *ctl);
void ctl_show_health(const json_t *reply, struct text *out);

/* For a peer it prints as it goes, and its reply then has "printed". */
json_t *ctl_queue(struct ctl *ctl);
void ctl_show_queue(const json_t *reply, struct text *out);

/* What the files say and what runs does not, as an array of strings. */
json_t *ctl_find_mismatches(struct ctl *ctl);

#endif

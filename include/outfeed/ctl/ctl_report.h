/* The command `report`. */
#ifndef OUTFEED_CTL_CTL_REPORT_H
#define OUTFEED_CTL_CTL_REPORT_H

#include "outfeed/ctl/ctl_target.h"

json_t *ctl_report(struct ctl *ctl);
void ctl_show_report(const json_t *reply, struct text *out);

#endif

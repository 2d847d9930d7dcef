/* The command `probe`, for a peer or for a host that is to become one. */
#ifndef OUTFEED_CTL_CTL_PROBE_H
#define OUTFEED_CTL_CTL_PROBE_H

#include "outfeed/ctl/ctl_target.h"

json_t *ctl_probe(struct ctl *ctl);
void ctl_show_probe(const json_t *reply, struct text *out);

#endif

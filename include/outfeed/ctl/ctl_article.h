/* The command `article`. */
#ifndef OUTFEED_CTL_CTL_ARTICLE_H
#define OUTFEED_CTL_CTL_ARTICLE_H

#include "outfeed/ctl/ctl_target.h"

json_t *ctl_article(struct ctl *ctl);

#endif

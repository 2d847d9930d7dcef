/* Holds newsfeeds against the configuration. */
#ifndef OUTFEED_CMD_CHECK_NEWSFEEDS_H
#define OUTFEED_CMD_CHECK_NEWSFEEDS_H

#include "outfeed/instance/setup.h"

/* Reports where it is wrong for outfeed, or disagrees with the configuration. */
void check_newsfeeds(const struct newsfeeds *newsfeeds, const struct setup *setup,
                     struct report *report);

#endif

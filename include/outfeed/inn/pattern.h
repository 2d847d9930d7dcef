/* newsfeeds' patterns. */
#ifndef OUTFEED_INN_PATTERN_H
#define OUTFEED_INN_PATTERN_H

#include "outfeed/base/text.h"

/* Whether an article in these groups, parted by blanks or commas, is wanted: one of them must
 * match, and none may match a pattern with '@'. A ":NUMBER" behind a group is passed over. */
bool pattern_wants(const char *patterns, struct span groups);

#endif

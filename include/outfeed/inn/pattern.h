/* INN's wildmat patterns. */
#ifndef OUTFEED_INN_PATTERN_H
#define OUTFEED_INN_PATTERN_H

#include "outfeed/base/text.h"

/* For one pattern, with no '!' or '@' before it and no comma in it. */
bool pattern_matches(const char *pattern, const char *name);

#endif

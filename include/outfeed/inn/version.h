/* The INN that is installed, which may be later than the one that is linked in. */
#ifndef OUTFEED_INN_VERSION_H
#define OUTFEED_INN_VERSION_H

#include "outfeed/base/text.h"

/* If it is later, adds a warning and returns true. It runs one of INN's programs, and blocks. */
bool inn_is_newer(struct text *warning);

#endif

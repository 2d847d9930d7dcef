#include "outfeed/inn/pattern.h"

#include <stdlib.h>
#include <string.h>

#include <inn/libinn.h>

bool pattern_matches(const char *pattern, const char *name)
{
    return uwildmat_simple(name, pattern);
}

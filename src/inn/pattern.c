#include "outfeed/inn/pattern.h"

#include <stdlib.h>
#include <string.h>

#include <inn/libinn.h>

bool pattern_wants(const char *patterns, struct span groups)
{
    char *copy = memory_substring(groups.data, groups.length), *rest = copy;
    bool matches = false, is_poisoned = false;
    for (char *group; (group = strsep(&rest, ", \t\r\n")) != NULL;) {
        group[strcspn(group, ":")] = '\0';
        enum uwildmat result = group[0] != '\0' ? uwildmat_poison(group, patterns) : UWILDMAT_FAIL;
        matches |= result == UWILDMAT_MATCH;
        is_poisoned |= result == UWILDMAT_POISON;
    }
    free(copy);
    return matches && !is_poisoned;
}

#include "outfeed/config/peer_name.h"

#include <string.h>

bool peer_name_is_valid(struct span name)
{
    if (name.length == 0 || name.length > PEER_NAME_LIMIT || name.data[0] == '.')
        return false;
    for (size_t i = 0; i < name.length; i++) {
        char c = name.data[i];
        if (c <= ' ' || c > '~' || strchr("/\\\"'<>@", c) != NULL)
            return false;
    }
    return true;
}

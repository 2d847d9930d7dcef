#include "outfeed/config/address.h"

#include <string.h>

bool address_split(struct span text, struct span *host, int64_t *port)
{
    const char *colon = memchr(text.data, ':', text.length);
    if (span_starts(text, "[")) {
        text = span_after(text, 1);
        *host = span_cut(&text, ']');
        if (text.length > 0 && span_cut(&text, ':').length > 0)
            return false;
    } else if (colon != NULL && colon == memrchr(text.data, ':', text.length)) {
        *host = span_cut(&text, ':');
    } else {
        *host = text;
        text.length = 0;
    }
    return host->length > 0 &&
           (text.length == 0 || (span_number(text, 10, port) && *port > 0 && *port <= UINT16_MAX));
}

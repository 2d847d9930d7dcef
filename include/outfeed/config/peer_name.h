/* What may name a peer. Names become file names and words in lines, so the rule is strict. */
#ifndef OUTFEED_CONFIG_PEER_NAME_H
#define OUTFEED_CONFIG_PEER_NAME_H

#include "outfeed/base/text.h"

enum {
    PEER_NAME_LIMIT = 200
};

/* True for 1 to PEER_NAME_LIMIT printable ASCII characters, with no blank, slash, backslash, quote,
 * '<', '>' or '@', and no leading dot. */
bool peer_name_is_valid(struct span name);

#endif

/* A *place* is a part of the spool that can fail by itself: a cyclic buffer, or a storage class of
 * another method. Any thread may call these. */
#ifndef OUTFEED_SPOOL_PLACE_H
#define OUTFEED_SPOOL_PLACE_H

#include "outfeed/inn/token.h"

enum {
    PLACE_LIMIT = 2048 /* further places share the numbers of others */
};

/* Below PLACE_LIMIT, and the same for as long as the process runs. */
size_t place_number(const struct storage_token *token);

bool place_is_same(const struct storage_token *one, const struct storage_token *other);

/* Adds such as "the cyclic buffer ONE". */
void place_describe(const struct storage_token *token, struct text *out);

#endif

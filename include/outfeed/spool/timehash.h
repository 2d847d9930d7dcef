/* timehash: a file for each article, named after its time. Any thread may use it. */
#ifndef OUTFEED_SPOOL_TIMEHASH_H
#define OUTFEED_SPOOL_TIMEHASH_H

#include "outfeed/inn/token.h"
#include "outfeed/spool/fetch.h"

enum spool_result timehash_fetch(const struct storage_token *token, struct fetch *fetch);

#endif

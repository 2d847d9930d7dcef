/* The two methods that name files after the time: timehash, with a file for each article, and
 * timecaf, with one for all of 256 seconds. Any thread may use them. */
#ifndef OUTFEED_SPOOL_BY_TIME_H
#define OUTFEED_SPOOL_BY_TIME_H

#include "outfeed/inn/token.h"
#include "outfeed/spool/fetch.h"

enum spool_result timehash_fetch(const struct storage_token *token, struct fetch *fetch);
enum spool_result timecaf_fetch(const struct storage_token *token, struct fetch *fetch);

#endif

/* timecaf: one CAF file for the articles of 256 seconds. Any thread may use it. */
#ifndef OUTFEED_SPOOL_TIMECAF_H
#define OUTFEED_SPOOL_TIMECAF_H

#include "outfeed/inn/token.h"
#include "outfeed/spool/fetch.h"

enum spool_result timecaf_fetch(const struct storage_token *token, struct fetch *fetch);

#endif

/* tradspool: a file for each article, in a directory for each group. Any thread may use it. */
#ifndef OUTFEED_SPOOL_TRADSPOOL_H
#define OUTFEED_SPOOL_TRADSPOOL_H

#include "outfeed/inn/token.h"
#include "outfeed/spool/fetch.h"

enum spool_result tradspool_fetch(const struct storage_token *token, struct fetch *fetch);

/* For the loop. It gives the article only if all of it is in memory, and so never waits. */
bool tradspool_fetch_at_once(const struct storage_token *token, struct span id, struct span *bytes);

/* Drops its map, which the next fetch reads afresh. */
void tradspool_forget(void);

#endif

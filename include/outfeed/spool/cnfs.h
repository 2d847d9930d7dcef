/* CNFS: articles in cyclic buffers. */
#ifndef OUTFEED_SPOOL_CNFS_H
#define OUTFEED_SPOOL_CNFS_H

#include "outfeed/inn/token.h"
#include "outfeed/spool/fetch.h"

/* Any thread may call it. */
enum spool_result cnfs_fetch(const struct storage_token *token, struct fetch *fetch);

/* For the loop. It gives the article only if all of it is in memory, and so never waits. */
bool cnfs_fetch_at_once(const struct storage_token *token, struct span id, struct span *bytes);

#endif

/* INN's history: from a message-id to the article's storage token. */
#ifndef OUTFEED_INN_HISTORY_H
#define OUTFEED_INN_HISTORY_H

#include "outfeed/inn/token.h"

enum history_answer {
    HISTORY_STORED,
    HISTORY_NOT_STORED,
    HISTORY_UNAVAILABLE,
};

/* Adds the token to `token` if the article is stored. Opens the database when first needed. It
 * blocks, and any thread may call it. */
enum history_answer history_find(struct span id, struct text *token);

void history_close(void);

/* The caller frees it. */
char *history_path(void);

/* Calls `visit` for each stored article, in the file's order, until it returns false. Returns
 * whether all of history could be read. */
bool history_walk(bool (*visit)(void *owner, int64_t arrived, const struct storage_token *token),
                  void *owner);

#endif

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

#endif

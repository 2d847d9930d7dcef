/* INN's history: from a message-id to the article's storage token. Our own reader is the fast way,
 * and the installed grephistory is the authority. These block, and any thread may call them. */
#ifndef OUTFEED_INN_HISTORY_H
#define OUTFEED_INN_HISTORY_H

#include "outfeed/inn/history_index.h"
#include "outfeed/inn/token.h"

enum history_answer {
    HISTORY_STORED,
    HISTORY_NOT_STORED, /* by a history that is known to work */
    HISTORY_UNAVAILABLE,
};

#define HISTORY_UNAVAILABLE_WORDS "cannot open INN's history, or it is empty or being rebuilt"

/* Adds the token to `token` if the article is stored. */
enum history_answer history_find(struct span id, struct text *token);

/* The same, decoded. A token that cannot be decoded counts as not stored. */
enum history_answer history_find_token(struct span id, struct storage_token *token);

/* What our own reader finds, with no program run. */
enum index_answer history_peek(struct span id, struct history_line *line);

/* Visits its newest few hundred lines, the newest first, if it has a text file. */
void history_visit_newest(history_visitor *visit, void *owner);

/* Whether it is of the one method that keeps a text file. */
bool history_has_text(void);

/* Whether it can be opened. If not, adds why. */
bool history_check(struct text *cause);

/* The caller frees it. */
char *history_path(void);

#endif

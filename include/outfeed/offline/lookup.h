/* Reads a stored article for a command, and checks that it is the one that was asked for. A cyclic
 * buffer may have put another in its place. */
#ifndef OUTFEED_OFFLINE_LOOKUP_H
#define OUTFEED_OFFLINE_LOOKUP_H

#include "outfeed/inn/history_file.h"
#include "outfeed/spool/fetch.h"

/* Starts zeroed. Other files only read these fields. */
struct lookup {
    struct text token;
    struct fetch fetch; /* with the bytes, or the cause */
    struct span id;     /* the article's own, once it is found */
};

/* `key` is the article's in history, or NULL where nothing but the token is known. */
enum spool_result lookup_by_token(struct lookup *lookup, const char *token,
                                  const struct history_key *key);
enum spool_result lookup_by_id(struct lookup *lookup, struct span id);
void lookup_free(struct lookup *lookup);

#endif

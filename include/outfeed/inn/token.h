/* The words that name stored articles. */
#ifndef OUTFEED_INN_TOKEN_H
#define OUTFEED_INN_TOKEN_H

#include "outfeed/base/text.h"

enum {
    TOKEN_SIZE = 38,    /* bytes in a storage token */
    TOKEN_LIMIT = 1024, /* bytes in a path */
};

/* In place of a token: the article is to be looked up in history, by its id. */
#define TOKEN_BY_ID "?"

/* A line cannot hold a path with a blank in it. Such a path starts with this, and has %XX for the
 * bytes that are in the way. */
#define TOKEN_ESCAPED "%/"

/* Adds an absolute path as a word for a line. */
void token_add_path(const char *path, struct text *out);

/* The path that such a word stands for. The caller frees it. */
char *token_path(const char *word);

enum storage_method {
    METHOD_TRASH = 0,
    METHOD_TIMEHASH = 2,
    METHOD_CNFS = 3,
    METHOD_TIMECAF = 4,
    METHOD_TRADSPOOL = 5,
    METHOD_NONE = 255,
};

/* As INN's TOKEN. */
struct storage_token {
    unsigned char method, class;
    unsigned char place[16];
};

bool token_decode(struct span word, struct storage_token *token);
bool token_is_valid(struct span word);

/* Adds the token as innd writes it. */
void token_format(const struct storage_token *token, struct text *out);

/* The big-endian number of `size` bytes that starts at `offset` in its place. */
uint32_t token_number(const struct storage_token *token, size_t offset, size_t size);

#endif

/* Cuts the text of one configuration file into tokens, by innfeed's rules. */
#ifndef OUTFEED_CONFIG_LEXER_H
#define OUTFEED_CONFIG_LEXER_H

#include "outfeed/config/report.h"

enum token_kind {
    TOKEN_END,
    TOKEN_WORD,
    TOKEN_QUOTED, /* a string or a character */
    TOKEN_COLON,
    TOKEN_OPEN,
    TOKEN_CLOSE,
    TOKEN_UNCLOSED_QUOTE,
};

/* A copy of the struct is a saved position. */
struct lexer {
    struct span rest;
    int line; /* of the token last returned */
    int lines_pending;
};

/* Returns the next token, and puts its text in `text` with escapes resolved. In a value, as in
 * innfeed, a brace is an ordinary character of a word. */
enum token_kind lexer_next(struct lexer *lexer, bool in_value, struct text *text);

/* Passes over the rest of the line. */
void lexer_skip_line(struct lexer *lexer);

#endif

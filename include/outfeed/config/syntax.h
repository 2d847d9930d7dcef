/* innfeed.conf's grammar: files in, a tree of scopes out. It knows no key's meaning. */
#ifndef OUTFEED_CONFIG_SYNTAX_H
#define OUTFEED_CONFIG_SYNTAX_H

#include "outfeed/base/list.h"
#include "outfeed/config/lexer.h"

struct assignment {
    struct link link;
    char *key;
    char *value; /* NULL where the colon is followed by nothing */
    char *place; /* "file:line" */
};

/* The whole file, a group or a peer. */
struct scope {
    struct link link;
    char *peer; /* NULL unless this is a peer */
    char *place;
    struct list assignments;
    struct list children;
};

/* Reads on past errors, and returns what it could make of the file. `*mentioned` tells whether the
 * text holds `word` outside comments, or might in a part that could not be read. */
struct scope *syntax_parse(const char *path, struct report *report, const char *word,
                           bool *mentioned);
void syntax_free(struct scope *scope);

#endif

/* Named pieces of text, for the configuration's ${name} and newsfeeds' $NAME. Starts zeroed. */
#ifndef OUTFEED_CONFIG_VARIABLES_H
#define OUTFEED_CONFIG_VARIABLES_H

#include "outfeed/base/text.h"

enum {
    EXPANSION_LIMIT = 1024 * 1024 /* bytes in one value or entry, once variables are replaced */
};

struct variables {
    struct variable *latest;
    size_t count;
};

/* Copies both. A later definition hides an earlier one. False past 1,000 definitions. */
bool variables_define(struct variables *variables, struct span name, struct span value);

/* The value, or NULL. */
const char *variables_find(const struct variables *variables, struct span name);

void variables_free(struct variables *variables);

#endif

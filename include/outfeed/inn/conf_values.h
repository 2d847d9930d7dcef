/* The keys of inn.conf and their values, as the file has them or as innconfval prints them. */
#ifndef OUTFEED_INN_CONF_VALUES_H
#define OUTFEED_INN_CONF_VALUES_H

#include "outfeed/base/ring.h"
#include "outfeed/base/text.h"

/* Starts zeroed. Other files only read `fault`. */
struct conf_values {
    struct ring words; /* a key and its value, in turn */
    struct text fault; /* the first thing in the file that is not understood, with its line */
};

/* Each adds to what is there, and a later value beats an earlier one. */
void conf_values_read_file(struct conf_values *values, struct span content);
void conf_values_read_perl(struct conf_values *values, struct span output);
void conf_values_set(struct conf_values *values, const char *key, const char *value);

/* NULL if it is not set. */
const char *conf_values_find(const struct conf_values *values, const char *key);

bool conf_values_are_same(const struct conf_values *one, const struct conf_values *other);
void conf_values_free(struct conf_values *values);

#endif

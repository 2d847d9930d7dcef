/* A hash table from names, in any letter case, to pointers. It starts zeroed. */
#ifndef OUTFEED_BASE_TABLE_H
#define OUTFEED_BASE_TABLE_H

#include "outfeed/base/text.h"

struct table {
    struct table_slot *slots;
    size_t capacity;
    size_t count;
};

/* The value under that name, or NULL. */
void *table_find(const struct table *table, struct span name);

/* Adds a name that is not there yet. The name is borrowed for as long as the table lives. */
void table_add(struct table *table, const char *name, void *value);

void table_free(struct table *table);

#endif

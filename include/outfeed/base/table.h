/* A hash table from names to pointers. It starts zeroed, and then ignores letter case. */
#ifndef OUTFEED_BASE_TABLE_H
#define OUTFEED_BASE_TABLE_H

#include "outfeed/base/text.h"

struct table {
    struct table_slot *slots;
    size_t capacity;
    size_t count;
    bool minds_case; /* may be set while it is empty */
};

/* The value under that name, or NULL. */
void *table_find(const struct table *table, struct span name);

/* Adds a name that is not there yet. The name is borrowed for as long as it is in the table. */
void table_add(struct table *table, const char *name, void *value);

/* Removes a name, if it is there. */
void table_remove(struct table *table, const char *name);

void table_free(struct table *table);

#endif

#include "outfeed/base/table.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

struct table_slot {
    struct span name;
    void *value;
};

/* The slot that holds the name, or the free one where it belongs. */
static struct table_slot *find_slot(const struct table *table, struct span name)
{
    uint32_t hash = 0;
    for (size_t i = 0; i < name.length; i++)
        hash = hash * 31 + ((unsigned char)name.data[i] | 0x20);
    for (size_t i = (hash * UINT64_C(0x9e3779b97f4a7c15)) >> 40;; i++) {
        struct table_slot *slot = &table->slots[i & (table->capacity - 1)];
        if (slot->name.data == NULL ||
            (slot->name.length == name.length &&
             (memcmp(slot->name.data, name.data, name.length) == 0 ||
              strncasecmp(slot->name.data, name.data, name.length) == 0)))
            return slot;
    }
}

void *table_find(const struct table *table, struct span name)
{
    return table->count > 0 ? find_slot(table, name)->value : NULL;
}

static void grow(struct table *table)
{
    struct table old = *table;
    table->capacity = old.capacity > 0 ? 2 * old.capacity : 16;
    table->slots = memory_zeroed(table->capacity * sizeof *table->slots);
    for (size_t i = 0; i < old.capacity; i++) {
        if (old.slots[i].name.data != NULL)
            *find_slot(table, old.slots[i].name) = old.slots[i];
    }
    free(old.slots);
}

void table_add(struct table *table, const char *name, void *value)
{
    if (4 * table->count >= table->capacity)
        grow(table);
    *find_slot(table, span_of(name)) = (struct table_slot){span_of(name), value};
    table->count++;
}

void table_free(struct table *table)
{
    free(table->slots);
    *table = (struct table){0};
}

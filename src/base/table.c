#include "outfeed/base/table.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

struct table_slot {
    struct span name;
    void *value;
};

static size_t home_of(const struct table *table, struct span name)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < name.length; i++)
        hash = hash * 131 + ((unsigned char)name.data[i] | 0x20);
    return (size_t)(hash * UINT64_C(0x9e3779b97f4a7c15) >> 36) & (table->capacity - 1);
}

/* The slot that holds the name, or the free one where it belongs. */
static struct table_slot *find_slot(const struct table *table, struct span name)
{
    for (size_t i = home_of(table, name);; i++) {
        struct table_slot *slot = &table->slots[i & (table->capacity - 1)];
        if (slot->name.data == NULL ||
            (slot->name.length == name.length &&
             (memcmp(slot->name.data, name.data, name.length) == 0 ||
              (!table->minds_case && strncasecmp(slot->name.data, name.data, name.length) == 0))))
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

void table_remove(struct table *table, const char *name)
{
    struct table_slot *slot = table->count > 0 ? find_slot(table, span_of(name)) : NULL;
    if (slot == NULL || slot->name.data == NULL)
        return;
    table->count--;

    /* A search ends at a free slot, so the names that had to pass this one move up. */
    size_t mask = table->capacity - 1, gap = (size_t)(slot - table->slots);
    for (size_t i = (gap + 1) & mask; table->slots[i].name.data != NULL; i = (i + 1) & mask) {
        if (((i - home_of(table, table->slots[i].name)) & mask) >= ((i - gap) & mask)) {
            table->slots[gap] = table->slots[i];
            gap = i;
        }
    }
    table->slots[gap] = (struct table_slot){0};
}

void table_free(struct table *table)
{
    free(table->slots);
    *table = (struct table){.minds_case = table->minds_case};
}

#include "outfeed/base/ring.h"

#include "outfeed/base/memory.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

static atomic_size_t memory_in_use;

void ring_grow(struct ring *ring, size_t item_size)
{
    size_t old_capacity = ring->capacity;
    ring->capacity = old_capacity > 0 ? 2 * old_capacity : 16;
    memory_in_use += ring->capacity * item_size - ring->bytes;
    ring->bytes = ring->capacity * item_size;
    ring->slots = memory_resize(ring->slots, ring->bytes);

    /* The ring was full, so the items before the head are its wrapped end. */
    ring->head = old_capacity > 0 ? ring->head & (old_capacity - 1) : 0;
    memcpy(ring->slots + old_capacity * item_size, ring->slots, ring->head * item_size);
}

void ring_free(struct ring *ring)
{
    memory_in_use -= ring->bytes;
    free(ring->slots);
    *ring = (struct ring){0};
}

size_t ring_memory(void)
{
    return memory_in_use;
}

void pointers_free(struct ring *ring)
{
    while (ring->count > 0)
        free(pointers_pop(ring));
    ring_free(ring);
}

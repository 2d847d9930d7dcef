#include "outfeed/base/ring.h"

#include "outfeed/base/memory.h"

#include <stdlib.h>
#include <string.h>

void ring_grow(struct ring *ring, size_t item_size)
{
    size_t old_capacity = ring->capacity;
    ring->capacity = old_capacity > 0 ? 2 * old_capacity : 16;
    ring->slots = memory_resize(ring->slots, ring->capacity * item_size);

    /* The ring was full, so the items before the head are its wrapped end. */
    ring->head = old_capacity > 0 ? ring->head & (old_capacity - 1) : 0;
    memcpy(ring->slots + old_capacity * item_size, ring->slots, ring->head * item_size);
}

void ring_free(struct ring *ring)
{
    free(ring->slots);
    *ring = (struct ring){0};
}

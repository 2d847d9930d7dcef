/* A double-ended queue of items of one size, held by value. It starts zeroed and grows on demand.
 * Every call names the item size, which the compiler folds away. */
#ifndef OUTFEED_BASE_RING_H
#define OUTFEED_BASE_RING_H

#include <stddef.h>

struct ring {
    char *slots;
    size_t capacity; /* zero or a power of two */
    size_t head;
    size_t count;
    size_t bytes;
};

void ring_grow(struct ring *ring, size_t item_size);
void ring_free(struct ring *ring);

/* The bytes that all rings take up. */
size_t ring_memory(void);

/* The slots that these return stay valid until the next push. */
static inline void *ring_at(const struct ring *ring, size_t index, size_t item_size)
{
    return ring->slots + ((ring->head + index) & (ring->capacity - 1)) * item_size;
}

static inline void *ring_push(struct ring *ring, size_t item_size)
{
    if (ring->count == ring->capacity)
        ring_grow(ring, item_size);
    return ring_at(ring, ring->count++, item_size);
}

static inline void *ring_pop(struct ring *ring, size_t item_size)
{
    void *slot = ring_at(ring, 0, item_size);
    ring->head++;
    ring->count--;
    return slot;
}

/* For rings of pointers. */
static inline void pointers_push(struct ring *ring, void *pointer)
{
    *(void **)ring_push(ring, sizeof pointer) = pointer;
}

static inline void *pointers_pop(struct ring *ring)
{
    return *(void **)ring_pop(ring, sizeof(void *));
}

/* Frees each pointer, and then the ring. */
void pointers_free(struct ring *ring);

static inline void *pointers_at(const struct ring *ring, size_t index)
{
    return *(void **)ring_at(ring, index, sizeof(void *));
}

#endif

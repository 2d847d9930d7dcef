/* Allocation that cannot fail. Out of memory ends the worker, and the journal makes that safe. */
#ifndef OUTFEED_BASE_MEMORY_H
#define OUTFEED_BASE_MEMORY_H

#include <stddef.h>
#include <stdint.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* The struct of that type which has `member` at that address. */
#define CONTAINER_OF(pointer, type, member) \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

static inline int64_t min64(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static inline int64_t max64(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static inline size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Each result is the caller's, to free(). */
void *memory_zeroed(size_t size) __attribute__((returns_nonnull));
void *memory_resize(void *block, size_t size) __attribute__((returns_nonnull));

/* For an array of `count` items that grows only through this: makes room for one more. */
void *memory_make_room(void *array, size_t count, size_t item_size)
    __attribute__((returns_nonnull));

char *memory_string(const char *string) __attribute__((returns_nonnull));
char *memory_substring(const char *bytes, size_t length) __attribute__((returns_nonnull));
char *memory_format(const char *format, ...) PRINTF_LIKE(1) __attribute__((returns_nonnull));

#endif

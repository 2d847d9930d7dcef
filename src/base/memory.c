#include "outfeed/base/memory.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The log allocates, so it cannot be used here. */
static void *checked(void *block)
{
    if (block == NULL) {
        fputs("outfeed: out of memory\n", stderr);
        abort();
    }
    return block;
}

void *memory_zeroed(size_t size)
{
    return checked(calloc(1, size > 0 ? size : 1));
}

void *memory_resize(void *block, size_t size)
{
    return checked(realloc(block, size > 0 ? size : 1));
}

void *memory_make_room(void *array, size_t count, size_t item_size)
{
    bool is_full = (count & (count - 1)) == 0;
    return is_full ? memory_resize(array, (count > 0 ? 2 * count : 1) * item_size) : array;
}

char *memory_string(const char *string)
{
    return checked(strdup(string));
}

char *memory_substring(const char *bytes, size_t length)
{
    char *copy = memory_zeroed(length + 1);
    if (length > 0)
        memcpy(copy, bytes, length);
    return copy;
}

char *memory_format(const char *format, ...)
{
    char *string;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&string, format, arguments);
    va_end(arguments);
    return checked(length < 0 ? NULL : string);
}

#include "sim.h"

#include "fiber.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static uint64_t first_seed, state, sum;
static bool tracing;

void sim_begin(uint64_t seed, bool traced)
{
    first_seed = seed;
    state = seed * UINT64_C(0xd1342543de82ef95);
    tracing = traced;
}

static uint64_t mix(uint64_t bits)
{
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

int64_t between(int64_t least, int64_t most)
{
    state += UINT64_C(0x9e3779b97f4a7c15);
    return least + (int64_t)(mix(state) % (uint64_t)(most - least + 1));
}

bool chance(int percent)
{
    return between(0, 99) < percent;
}

static __attribute__((format(printf, 1, 0))) void print(const char *format, va_list arguments)
{
    printf("%10.6f ", (double)(fiber_now() - EPOCH) / SECOND);
    vprintf(format, arguments);
    putchar('\n');
}

void trace(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (tracing)
        print(format, arguments);
    va_end(arguments);
}

bool is_traced(void)
{
    return tracing;
}

void digest_add(int64_t value)
{
    sum = mix(sum + (uint64_t)value + (uint64_t)fiber_now());
}

uint64_t digest(void)
{
    return sum;
}

void fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    printf("seed %" PRIu64 " fails at ", first_seed);
    print(format, arguments);
    va_end(arguments);
    fflush(stdout);
    _exit(1);
}

void text_drop(struct text *text, size_t count)
{
    if (count > 0)
        memmove(text->data, text->data + count, text->length - count + 1);
    text->length -= count;
}

/* What all of the simulator shares: chance, the trace, and the way to fail. */
#ifndef SIM_SIM_H
#define SIM_SIM_H

#include "outfeed/base/clock.h"
#include "outfeed/base/text.h"

/* Defines what the product gets in place of a function of the C library, or of one of its own. */
#define FAKE(type, name, parameters)                      \
    type fake_##name parameters __asm__("__wrap_" #name); \
    type fake_##name parameters /* NOLINT(bugprone-macro-parentheses) */

#define EPOCH (INT64_C(1800000000) * SECOND)
#define BACKLOG_DIRECTORY "/sim/spool/innfeed"
#define REFUGE_DIRECTORY "/sim/outgoing/outfeed.refuge"

void sim_begin(uint64_t seed, bool traced);

/* From `least` to `most`, both included. */
int64_t between(int64_t least, int64_t most);
bool chance(int percent);

#define ONE_OF(...) \
    ((const int64_t[]){__VA_ARGS__}[between(0, COUNT_OF(((const int64_t[]){__VA_ARGS__})) - 1)])

void trace(const char *format, ...) PRINTF_LIKE(1);
bool is_traced(void);

/* Sums up the run so far: two runs of one seed must agree in it. */
void digest_add(int64_t value);
uint64_t digest(void);

_Noreturn void fail(const char *format, ...) PRINTF_LIKE(1);

/* Takes bytes off the front. */
void text_drop(struct text *text, size_t count);

#endif

/* What every unit test includes. */
#ifndef UNIT_SUPPORT_H
#define UNIT_SUPPORT_H

#include "outfeed/base/text.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#define TEST(name) static void name(void **state __attribute__((unused)))

/* A test that runs in an empty directory of its own. */
#define IN_SCRATCH(test) cmocka_unit_test_setup_teardown(test, enter_scratch, leave_scratch)

/* Bytes with NULs in them. */
#define BYTES(literal) ((struct span){(literal), sizeof(literal) - 1})

int enter_scratch(void **state);
int leave_scratch(void **state);
void remove_tree(const char *path);

void put_file(const char *path, struct span content);
void assert_span(struct span span, const char *expected);

/* Deterministic, so that a failure can be repeated. */
unsigned next_random(uint64_t *seed, unsigned bound);

#endif

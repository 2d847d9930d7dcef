/* Each target defines fuzz(), which runs in an empty directory of its own. */
#ifndef FUZZ_FUZZ_H
#define FUZZ_FUZZ_H

#include "outfeed/base/text.h"

#include <stdlib.h>

#define REQUIRE(condition) ((condition) ? (void)0 : abort())

void fuzz(struct span input);

void fuzz_put_file(const char *name, struct span content);
void fuzz_put_old_file(const char *name, struct span content);

/* Aborts unless it is all printable ASCII and line ends. */
void fuzz_require_text(struct span text);

#endif

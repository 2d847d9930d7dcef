/* Decides when one of INN's programs is worth asking whether it agrees with our own reader. While
 * it keeps agreeing, ever more questions in a row are skipped, but never for long. */
#ifndef OUTFEED_INN_SAMPLING_H
#define OUTFEED_INN_SAMPLING_H

#include "outfeed/base/clock.h"

#include <stdbool.h>

/* Starts zeroed. Other files use none of these fields. The caller keeps threads apart. */
struct sampling {
    int64_t agreements; /* in a row */
    int64_t skips;      /* that are left */
    int64_t skips_end;
};

/* Whether this question need not be asked. */
bool sampling_skips(struct sampling *sampling, int64_t now);
void sampling_note(struct sampling *sampling, bool agrees, int64_t now);

#endif

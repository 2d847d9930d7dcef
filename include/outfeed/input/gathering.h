/* When an input lets lines gather. innd writes a line at a time, and each would cost a write and a
 * read for every peer on it. A busy input is therefore read on a beat; any other, at once. */
#ifndef OUTFEED_INPUT_GATHERING_H
#define OUTFEED_INPUT_GATHERING_H

#include "outfeed/master/fanout.h"

/* Starts zeroed. */
struct gathering {
    int64_t lines, entries;               /* the fan-out's, at the last look */
    int64_t since, entries_before, looks; /* of this period */
    bool is_busy;
};

/* Call it after each look at the input that began at `began` and read all there was. Returns when
 * to look next, whatever comes meanwhile; or 0 to look as soon as something does. */
int64_t gathering_next_look(struct gathering *gathering, struct fanout *fanout, int64_t began);

#endif

/* A line of progress on stderr, if that is a terminal. */
#ifndef OUTFEED_REPORT_METER_H
#define OUTFEED_REPORT_METER_H

#include <stdbool.h>
#include <stdint.h>

/* Starts zeroed. */
struct meter {
    int64_t began, shown;
    bool is_on, has_line;
};

/* It redraws a few times a second. `total` is 0 where it is not known. */
void meter_show(struct meter *meter, const char *what, int64_t done, int64_t total);

/* Takes the line away, and starts afresh. */
void meter_end(struct meter *meter);

#endif

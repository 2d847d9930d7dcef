#include "outfeed/report/meter.h"

#include "outfeed/base/clock.h"
#include "outfeed/report/layout.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#define REDRAW_TIME (200 * MILLISECOND)

void meter_show(struct meter *meter, const char *what, int64_t done, int64_t total)
{
    int64_t now = clock_now();
    if (meter->began == 0)
        *meter = (struct meter){.began = now, .shown = 0, .is_on = isatty(STDERR_FILENO)};
    if (!meter->is_on || now < meter->shown + REDRAW_TIME)
        return;
    meter->shown = now;
    meter->has_line = true;

    char cell[CELL_SIZE];
    double rate = (double)done * SECOND / (double)later(now - meter->began, REDRAW_TIME);
    fprintf(stderr, "\r%s: %" PRId64, what, done);
    if (total > 0)
        fprintf(stderr, " of %" PRId64 " (%" PRId64 "%%), %.0f a second, %s left", total,
                100 * done / total, rate,
                rate > 0 ? layout_duration(cell, (double)(total - done) / rate) : "?");
    fputs("\033[K", stderr);
}

void meter_end(struct meter *meter)
{
    if (meter->has_line)
        fputs("\r\033[K", stderr);
    *meter = (struct meter){0};
}

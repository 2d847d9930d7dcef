#include "outfeed/input/gathering.h"

#define BEAT (3500 * MILLISECOND / 1000)
#define PERIOD (40 * MILLISECOND)

/* In a period: 200 and 4,000 a second. */
enum {
    BUSY_LOOKS = 8,
    BUSY_ENTRIES = 160,
    /* More than this in one look, and the writer might soon have to wait for us. */
    LINES_A_BEAT = 128,
};

int64_t gathering_next_look(struct gathering *gathering, const struct fanout *fanout, int64_t began)
{
    int64_t found = fanout_lines(fanout) - gathering->lines, elapsed = began - gathering->since;
    gathering->lines += found;
    gathering->looks += found > 0;
    if (elapsed >= PERIOD) {
        int64_t entries = fanout_entries(fanout) - gathering->entries;
        bool is_busy = gathering->looks * PERIOD >= BUSY_LOOKS * elapsed &&
                       entries * PERIOD >= BUSY_ENTRIES * elapsed;
        *gathering =
            (struct gathering){began, fanout_entries(fanout), gathering->lines, 0, is_busy};
    }
    return gathering->is_busy && found > 0 && found <= LINES_A_BEAT ? began + BEAT : 0;
}

#include "outfeed/input/gathering.h"

#define PERIOD (40 * MILLISECOND)

/* In a period: 200 and 4,000 a second. */
enum {
    BUSY_LOOKS = 8,
    BUSY_ENTRIES = 160,
    /* More than this in one look, and the writer might soon have to wait for us. */
    LINES_A_BEAT = 128,
    ENTRIES_A_BEAT = 4096,
};

int64_t gathering_next_look(struct gathering *gathering, struct fanout *fanout, int64_t began)
{
    int64_t lines = fanout_lines(fanout) - gathering->lines, elapsed = began - gathering->since;
    int64_t entries = fanout_entries(fanout) - gathering->entries;
    gathering->lines += lines;
    gathering->entries += entries;
    gathering->looks += lines > 0;
    if (elapsed >= PERIOD) {
        gathering->is_busy =
            gathering->looks * PERIOD >= BUSY_LOOKS * elapsed &&
            (gathering->entries - gathering->entries_before) * PERIOD >= BUSY_ENTRIES * elapsed;
        gathering->since = began;
        gathering->entries_before = gathering->entries;
        gathering->looks = 0;
    }
    bool is_trickle = lines > 0 && lines <= LINES_A_BEAT && entries <= ENTRIES_A_BEAT;
    fanout_set_beat(fanout, gathering->is_busy && is_trickle);
    return gathering->is_busy && is_trickle ? began + BEAT_TIME : 0;
}

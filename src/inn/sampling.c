#include "outfeed/inn/sampling.h"

#include "outfeed/base/memory.h"

#define SKIP_TIME (250 * MILLISECOND)

enum {
    AGREEMENTS_NEEDED = 16,
    DOUBLINGS = 14,
};

bool sampling_skips(struct sampling *sampling, int64_t now)
{
    if (sampling->skips == 0 || now >= sampling->skips_end)
        return false;
    sampling->skips--;
    return true;
}

void sampling_note(struct sampling *sampling, bool agrees, int64_t now)
{
    sampling->agreements = agrees ? sampling->agreements + 1 : 0;
    int64_t spare = sampling->agreements - AGREEMENTS_NEEDED;
    sampling->skips = spare < 0 ? 0 : INT64_C(1) << min64(spare, DOUBLINGS);
    sampling->skips_end = now + SKIP_TIME;
}

#include "outfeed/connection/remote.h"

#define SAMPLE_PERIOD (20 * SECOND)
#define SAMPLE_RETRY (200 * MILLISECOND)

enum {
    WORDLESS_RUN = 8
};

void remote_go_lockstep(struct remote *remote)
{
    remote->is_lockstep = true;
}

void remote_note_transfer(struct remote *remote, bool is_wordless_rejection)
{
    if (is_wordless_rejection)
        remote->wordless += remote->wordless < 4 * WORDLESS_RUN;
    else
        remote->wordless -= remote->wordless > 0;
}

bool remote_wants_sample(const struct remote *remote)
{
    return remote->wordless >= WORDLESS_RUN && clock_now() >= remote->next_sample;
}

void remote_begin_sample(struct remote *remote)
{
    remote->next_sample = NEVER;
}

void remote_end_sample(struct remote *remote, bool has_taught, int64_t now)
{
    remote->next_sample = now + (has_taught ? SAMPLE_PERIOD : SAMPLE_RETRY);
}

void remote_read_first(struct remote *remote)
{
    remote->reads_first = true;
}

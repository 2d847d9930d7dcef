#include "outfeed/connection/remote.h"

/* max-rate may be exceeded by this much time's worth, and is topped up in steps of that much. */
#define BURST_TIME (50 * MILLISECOND)
#define STEP_TIME (10 * MILLISECOND)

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

size_t remote_allowance(struct remote *remote, int64_t now, int64_t *retry)
{
    if (remote->setup->settings->max_rate == 0)
        return SIZE_MAX;
    double rate = (double)remote->setup->settings->max_rate / SECOND;
    double burst = rate * BURST_TIME + 2, step = rate * STEP_TIME + 1;
    remote->allowance += rate * (double)(now - remote->allowance_time);
    remote->allowance_time = now;
    if (remote->allowance > burst)
        remote->allowance = burst;
    if (remote->allowance >= step)
        return (size_t)remote->allowance;
    *retry = now + (int64_t)((step - remote->allowance) / rate) + MILLISECOND;
    return 0;
}

void remote_spend(struct remote *remote, size_t bytes)
{
    if (remote->setup->settings->max_rate > 0)
        remote->allowance -= (double)bytes;
}

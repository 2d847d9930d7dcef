#include "outfeed/nntp/pace.h"

#include "outfeed/base/clock.h"

enum {
    SMALLEST_WINDOW = 4,
    FIRST_WINDOW = 16,
    NEARBY_WINDOW = 512,
    LARGEST_WINDOW = 4096,
};

/* Queueing that is worth the batching that it buys. */
#define TOLERATED_DELAY (20 * MILLISECOND)

void pace_start(struct pace *pace)
{
    *pace = (struct pace){.window = FIRST_WINDOW, .least_delay = NEVER};
}

bool pace_time(struct pace *pace, int64_t now)
{
    if (pace->timed_since != 0)
        return false;
    pace->timed_since = now;
    return true;
}

void pace_cancel_timing(struct pace *pace)
{
    pace->timed_since = 0;
}

void pace_note_full(struct pace *pace)
{
    pace->was_full = true;
}

/* Close by, a wider window gains nothing. It lets peers drift apart, until each has to read for
 * itself the articles that they could have shared. */
static size_t largest_window(int64_t round_trip)
{
    size_t window = NEARBY_WINDOW;
    for (int64_t reach = TOLERATED_DELAY; round_trip > reach && window < LARGEST_WINDOW; reach *= 2)
        window *= 2;
    return window;
}

void pace_answered(struct pace *pace, int64_t now)
{
    int64_t delay = now - pace->timed_since;
    bool is_first = pace->least_delay == NEVER; /* it had no queue before it, so it tells of none */
    if (delay < pace->least_delay)
        pace->least_delay = delay;

    int64_t target = pace->least_delay + pace->least_delay / 2 + TOLERATED_DELAY;
    if (delay > 2 * target && pace->window > SMALLEST_WINDOW)
        pace->window /= 2;
    else if (delay < target && pace->was_full && !is_first)
        pace->window *= delay < target - target / 4 ? 4 : 2;
    if (pace->window > largest_window(pace->least_delay))
        pace->window = largest_window(pace->least_delay);
    pace->timed_since = 0;
    pace->was_full = false;
}

bool pace_note(struct pace *pace, const struct peer_settings *settings, bool accepted)
{
    double span = settings->no_check_filter > 1 ? settings->no_check_filter : 1;
    pace->acceptance += ((accepted ? 100 : 0) - pace->acceptance) * (1 / span);
    if (pace->acceptance < 1e-9)
        pace->acceptance = 0; /* smaller numbers end up subnormal, and slow */

    bool before = pace->no_check;
    pace->no_check =
        settings->no_check_high < 100 && (pace->acceptance > settings->no_check_high ||
                                          (before && pace->acceptance >= settings->no_check_low));
    return pace->no_check != before;
}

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

/* A sounding costs about a round trip. They are this many apart, and at least this long. */
#define SOUNDING_ROUNDS 30
#define SOUNDING_TIME (10 * SECOND)
#define LATE_SOUNDING_ROUNDS 6
#define LATE_SOUNDING_TIME (500 * MILLISECOND)

void pace_start(struct pace *pace)
{
    *pace = (struct pace){
        .window = FIRST_WINDOW,
    };
}

bool pace_time(struct pace *pace, size_t in_flight, int64_t now)
{
    if (pace->timed_since != 0)
        return false;
    pace->timed_since = now;
    pace->timed_alone = in_flight == 0;
    pace->timed_sounding = pace->timed_alone && (pace->is_sounding || pace->round_trip == 0);
    pace->is_sounding &= !pace->timed_alone;
    return true;
}

void pace_restart_timing(struct pace *pace, int64_t now)
{
    pace->timed_since = now;
}

void pace_cancel_timing(struct pace *pace)
{
    pace->timed_since = 0;
}

void pace_close_window(struct pace *pace)
{
    pace->window = SMALLEST_WINDOW;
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

/* It rises at once and falls by steps, so that jitter does not pass for a queue. */
static void measure(struct pace *pace, int64_t delay, int64_t now)
{
    if (pace->timed_alone) {
        pace->round_trip = later(later(delay, 1), pace->round_trip / 2);
        pace->sounded = now;
    } else if (delay < pace->round_trip) {
        pace->round_trip -= (pace->round_trip - delay) / 8;
    }
}

static void adapt(struct pace *pace, int64_t delay, int64_t now)
{
    int64_t target = pace->round_trip + pace->round_trip / 2 + TOLERATED_DELAY;
    int64_t rest = delay < target ? later(SOUNDING_TIME, SOUNDING_ROUNDS * delay)
                                  : later(LATE_SOUNDING_TIME,
                                          LATE_SOUNDING_ROUNDS * earlier(delay, 2 * target));
    pace->is_sounding = pace->was_full && now - pace->sounded >= rest;
    if (delay > 2 * target && !pace->is_sounding && pace->window > SMALLEST_WINDOW)
        pace->window /= 2;
    else if (delay < target && pace->was_full)
        pace->window *= delay < target - target / 4 ? 4 : 2;
}

void pace_answered(struct pace *pace, int64_t now)
{
    int64_t delay = now - pace->timed_since;
    measure(pace, delay, now);
    if (!pace->timed_sounding)
        adapt(pace, delay, now);
    pace->window = smaller(pace->window, largest_window(pace->round_trip));
    pace->timed_since = 0;
    pace->was_full &= pace->timed_sounding;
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

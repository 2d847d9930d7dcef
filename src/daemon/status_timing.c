#include "outfeed/daemon/status_timing.h"

#define QUIET_PERIOD (10 * MINUTE)
#define RETRY_PERIOD (2 * SECOND)
#define PERIOD_A_PEER (60 * MILLISECOND)

/* A look comes this much early, so that it does not just miss a poll. */
#define SLACK (SECOND / 2)

enum {
    QUIET_LINES = 600 /* between two looks */
};

static int64_t end_of(int64_t period, const struct settings *settings, int64_t now)
{
    period = later(period, (int64_t)settings->peer_count * PERIOD_A_PEER);
    return now + earlier(period, settings->stats_period > 0 ? settings->stats_period : NEVER) -
           SLACK;
}

bool status_timing_may_be_due(const struct status_timing *timing, int64_t now)
{
    return now >= timing->next_look;
}

bool status_timing_is_due(struct status_timing *timing, const struct settings *settings,
                          struct status_news news, int64_t now)
{
    bool is_quiet = timing->next_look != 0 && !news.has_trouble && !settings->gen_html &&
                    news.lines - timing->lines < QUIET_LINES;
    timing->lines = news.lines;
    timing->next_look = end_of(STATUS_PERIOD, settings, now);
    if (is_quiet && now < timing->quiet_until)
        return false;
    timing->quiet_until = is_quiet ? end_of(QUIET_PERIOD, settings, now) : 0;
    return true;
}

void status_timing_retry(struct status_timing *timing, const struct settings *settings, int64_t now)
{
    timing->next_look = end_of(RETRY_PERIOD, settings, now);
    timing->quiet_until = 0;
}

/* How one connection sends: how many commands at a time, and whether it asks first. */
#ifndef OUTFEED_NNTP_PACE_H
#define OUTFEED_NNTP_PACE_H

#include "outfeed/config/settings.h"

struct pace {
    size_t window;       /* for where max-queue-size is not set */
    int64_t timed_since; /* when the command being timed was queued, or 0 */
    bool timed_alone;    /* it had no other before it, and so measures the way alone */
    bool timed_sounding; /* and that was not by chance */
    int64_t round_trip;  /* or 0 before the first answer */
    int64_t sounded;     /* when a command was last timed alone */
    bool is_sounding;    /* nothing is queued until one can be */
    bool was_full;       /* the window has held work back since the last timing */

    double acceptance; /* percent, of the recent offers */
    bool no_check;
};

void pace_start(struct pace *pace);

/* How many commands may be in flight now. */
static inline size_t pace_window(const struct pace *pace)
{
    return pace->is_sounding ? 1 : pace->window;
}

/* Whether to time the command that is being queued now. One is timed at a time. */
bool pace_time(struct pace *pace, size_t in_flight, int64_t now);

/* The timed command was held up by our own disk until now, which says nothing of the peer. */
void pace_restart_timing(struct pace *pace, int64_t now);

/* The timed command will get no answer. */
void pace_cancel_timing(struct pace *pace);

/* What was asked ahead has gone to waste, so the window starts small again. */
void pace_close_window(struct pace *pace);

/* The window has held work back. */
void pace_note_full(struct pace *pace);

/* The timed command has been answered. The window grows while commands spend their time on the way,
 * and shrinks when they spend it in a queue. Only a command that goes alone can tell the two apart,
 * so now and then, and soon after answers turn late, the window is closed for one. */
void pace_answered(struct pace *pace, int64_t now);

/* Notes how an offer ended. Returns whether that has changed `no_check`. */
bool pace_note(struct pace *pace, const struct peer_settings *settings, bool accepted);

#endif

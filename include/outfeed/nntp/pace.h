/* How one connection sends: how many commands at a time, and whether it asks first. */
#ifndef OUTFEED_NNTP_PACE_H
#define OUTFEED_NNTP_PACE_H

#include "outfeed/config/settings.h"

struct pace {
    size_t window;       /* for where max-queue-size is not set */
    int64_t timed_since; /* when the command being timed was queued, or 0 */
    int64_t least_delay;
    bool was_full; /* the window has held work back since the last timing */

    double acceptance; /* percent, of the recent offers */
    bool no_check;
};

void pace_start(struct pace *pace);

/* Whether to time the command that is being queued now. One is timed at a time. */
bool pace_time(struct pace *pace, int64_t now);

/* The timed command will get no answer. */
void pace_cancel_timing(struct pace *pace);

/* The window has held work back. */
void pace_note_full(struct pace *pace);

/* The timed command has been answered. The window grows while commands spend their time on the way,
 * and shrinks when they spend it in a queue. */
void pace_answered(struct pace *pace, int64_t now);

/* Notes how an offer ended. Returns whether that has changed `no_check`. */
bool pace_note(struct pace *pace, const struct peer_settings *settings, bool accepted);

#endif

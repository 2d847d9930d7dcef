/* Brings the feed to an end with nothing lost. */
#ifndef OUTFEED_MASTER_STOP_H
#define OUTFEED_MASTER_STOP_H

#include "outfeed/master/master.h"

/* A stop can be made more urgent, never less. */
enum urgency {
    STOP_WHEN_DONE, /* once all is settled that can be, however long that takes */
    STOP_SOON,      /* go on for up to half of shutdown-timeout, unless a successor has started */
    STOP_NOW,       /* finish only what is in flight */
    STOP_AT_ONCE,   /* not even that */
};

struct stop;

struct stop_events {
    /* The connections are closed. Returns whether the input has handed over its last lines. */
    bool (*closing)(void *owner);
    /* Every pending entry is on disk. While the disk is too full for that, sending goes on. */
    void (*stopped)(void *owner);

    /* All input comes from files that keep it until it is saved, so a full disk need not be waited
     * for. */
    bool input_is_kept;
};

struct stop *stop_begin(struct master *master, enum urgency urgency,
                        const struct stop_events *events, void *owner);
void stop_urge(struct stop *stop, enum urgency urgency);
void stop_free(struct stop *stop);

#endif

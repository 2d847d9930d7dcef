/* All that a connection tells its owner. */
#ifndef OUTFEED_CONNECTION_EVENTS_H
#define OUTFEED_CONNECTION_EVENTS_H

#include "outfeed/connection/counts.h"
#include "outfeed/spool/spool.h"

/* Why an entry comes back with no outcome. */
enum setback {
    SETBACK_UNANSWERED, /* the connection has ended; it can go again at once */
    SETBACK_DEFERRED,   /* the peer has asked for it later */
    SETBACK_NOT_STORED, /* the peer had all of it, and could not store it */
    SETBACK_SUSPECT,    /* it may be what upsets the peer, so others should go first */
    SETBACK_BREAKS,     /* the connection breaks whenever it is offered */
};

struct connection_events {
    /* Each of these three hands over the reference to the entry. `words` are the peer's, as
     * reply_words() gives them, and may be empty. */
    void (*settled)(void *owner, struct entry *entry, enum count outcome, const char *words,
                    int64_t now);
    void (*set_back)(void *owner, struct entry *entry, enum setback setback, const char *words,
                     int64_t now);
    void (*unreadable)(void *owner, struct entry *entry, enum spool_result result,
                       const char *cause, int64_t now);

    /* Something is wrong with the peer, though the connection goes on. */
    void (*trouble)(void *owner, const char *cause);

    /* The connection wants connection_run() by then; 0 is soon. */
    void (*wake)(void *owner, int64_t when);

    /* It wants that now, and may have room. Called from the loop only. */
    void (*ready)(void *owner);

    /* It holds no entry, and is freed after this. A `cause` counts against the peer. */
    void (*ended)(void *owner, const char *cause);
};

#endif

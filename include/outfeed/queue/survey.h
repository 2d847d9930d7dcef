/* A look at what is pending on disk, from outside the daemon. It changes nothing. */
#ifndef OUTFEED_QUEUE_SURVEY_H
#define OUTFEED_QUEUE_SURVEY_H

#include "outfeed/queue/entry.h"
#include "outfeed/queue/store.h"

struct survey_visitor {
    /* Called with each pending line, once for each peer. */
    void (*visit)(void *owner, struct span peer, const struct line *line);
    void *owner;
};

/* Returns 0 or -errno. */
int survey_journals(struct store *store, const struct survey_visitor *visitor);

/* Calls `visit` with every pending entry of a peer, oldest file first and the journals last. While
 * a daemon is at work an entry may come twice, but none that is pending throughout is left out.
 * Returns 0 or -errno. */
int survey_peer(struct store *store, const char *peer,
                void (*visit)(void *owner, struct entry *entry), void *owner);

#endif

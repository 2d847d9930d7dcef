/* A look at what is pending on disk, from outside the daemon. It changes nothing. */
#ifndef OUTFEED_OFFLINE_SURVEY_H
#define OUTFEED_OFFLINE_SURVEY_H

#include "outfeed/queue/entry.h"
#include "outfeed/queue/store.h"
#include "outfeed/recover/finder.h"

struct survey_visitor {
    /* Called with each pending line, once for each peer. */
    void (*line)(void *owner, struct span peer, const struct line *line);

    /* Called in place of that for a file that is all one peer's, as batch.h reads it. */
    void (*batch)(void *owner, const char *peer, const char *path);
    void *owner;
};

/* Visits what the findings hold outside the backlogs' own files. Each returns 0 or -errno. */
int survey_journals(struct store *store, const struct findings *findings,
                    const struct survey_visitor *visitor);
int survey_batches(struct store *store, const struct findings *findings,
                   const struct survey_visitor *visitor);

/* Calls `visit` with every pending entry of a peer: its backlog, oldest file first, the journals,
 * and the batches. While a daemon is at work an entry may come twice, but none that is pending
 * throughout is left out. Returns 0 or -errno: -EAGAIN if the files change too fast for that. */
int survey_peer(struct store *store, struct finder *finder, const char *peer,
                void (*visit)(void *owner, struct entry *entry), void *owner);

/* Calls `visit` with every pending entry of every peer, in one pass. While a daemon is at work it
 * may miss an entry that moves, or give it twice. With `only_peer` not NULL, for that one alone. */
int survey_all(struct store *store, const struct findings *findings, const char *only_peer,
               void (*visit)(void *owner, struct span peer, struct entry *entry), void *owner);

#endif

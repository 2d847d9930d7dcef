/* The peers, and the ways in which they misbehave. */
#ifndef SIM_REMOTE_H
#define SIM_REMOTE_H

#include "network.h"
#include "plan.h"

enum mood {
    MOOD_WELL,
    MOOD_AWAY,
    MOOD_THROTTLED, /* says 400 to everything */
    MOOD_SILENT,    /* a connection that meets it never answers again */
    MOOD_SLOW,
    MOOD_DEFERRING,   /* every offer */
    MOOD_MOODY,       /* defers some */
    MOOD_FULL,        /* says 431 to every article, as Diablo does */
    MOOD_PARTLY_FULL, /* to every fifth */
    MOOD_BRITTLE,     /* hangs up at the offer of certain articles */
    MOOD_BROKEN,      /* says 403 to every article */
    MOOD_FAILING,     /* rejects an article and then says 400, as innd does when its disk fails */
    MOOD_UNPARSING,   /* says 500 to every offer */
    MOOD_FORBIDDING,  /* says 480 */
    MOOD_WRONG,       /* now and then says nonsense, or hangs up */
    MOOD_TOUCHY,      /* says 400 to CAPABILITIES */
    MOODS,
};

extern enum mood remote_moods[PEER_LIMIT];

/* Whether it takes a connection from that worker. */
bool remote_answers(int peer, const struct process *process);
void remote_serve(int peer, struct stream *stream);

#endif

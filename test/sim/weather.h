/* When each kind of trouble last held. A promise is checked only where its conditions are met. */
#ifndef SIM_WEATHER_H
#define SIM_WEATHER_H

#include "plan.h"

enum trouble {
    TROUBLE_WRITES,
    TROUBLE_SYNCS, /* they fail */
    TROUBLE_SLOW_SYNCS,
    TROUBLE_SLOW_BACKLOG, /* but the journal is synced at once */
    TROUBLE_SPOOL,
    TROUBLE_SLOW_SPOOL,
    TROUBLE_CRASH,    /* a worker has ended without a last commit */
    TROUBLE_HANDOVER, /* one has been asked to stop, or none runs */
    TROUBLE_REFUGE,   /* whose files are taken over without their checkpoints */
    TROUBLE_LEAP,
    TROUBLE_BURST,
    TROUBLE_CONFIG,
    TROUBLE_PEER, /* the first peer's own, or a pause; those of the others follow */
    TROUBLES = TROUBLE_PEER + PEER_LIMIT,
};

#define OF(trouble) (1U << (trouble))
#define OF_DISK \
    (OF(TROUBLE_WRITES) | OF(TROUBLE_SYNCS) | OF(TROUBLE_SLOW_SYNCS) | OF(TROUBLE_SLOW_BACKLOG))
#define OF_MACHINE (OF(TROUBLE_PEER) - 1)

/* Several faults of one kind may overlap. */
void weather_begin(enum trouble trouble);
void weather_end(enum trouble trouble);
void weather_note(enum trouble trouble);

/* For how long none of these troubles has held. */
int64_t weather_calm(unsigned troubles);

/* For how long a trouble may have effects. */
#define AFTERMATH (20 * SECOND)

/* Time is about to leap, and no process gets over a recent trouble meanwhile. */
void weather_leap(int64_t length);

#endif

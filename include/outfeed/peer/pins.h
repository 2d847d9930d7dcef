/* A *pin* is an entry that was taken long ago, and keeps its file from being removed. */
#ifndef OUTFEED_PEER_PINS_H
#define OUTFEED_PEER_PINS_H

#include "outfeed/peer/holders.h"

/* Gives each pin a new home. */
void pins_move(struct holders holders);

/* On a full disk they cannot be copied. The .R file is then cut down to them and becomes a .D file,
 * which makes room and lets the next file be read. */
void pins_put_aside(struct holders holders, int64_t now);

/* Whether an entry in memory may be in no file. */
bool pins_have_unsaved(struct holders holders);

#endif

/* How each named instance was last started, so that ctloutfeed knows of it while it is down. That
 * is a file in the backlog directory: its program, and then a line for each argument. */
#ifndef OUTFEED_INSTANCE_REGISTRY_H
#define OUTFEED_INSTANCE_REGISTRY_H

#include "outfeed/instance/setup.h"
#include "outfeed/queue/store.h"

/* A failure does no harm, and is passed over. */
void registry_add(const struct options *options, const struct setup *setup,
                  const struct store *store);

/* Calls `visit` with each that the directory has. */
void registry_list(const char *directory,
                   void (*visit)(void *owner, struct span program, struct span arguments),
                   void *owner);

#endif

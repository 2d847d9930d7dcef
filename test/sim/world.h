/* One run: the load and its faults, then calm, in which everything must arrive. */
#ifndef SIM_WORLD_H
#define SIM_WORLD_H

#include <stdint.h>

/* Returns how many deliveries were due. A broken rule ends the process. */
int64_t world_run(void);

#endif

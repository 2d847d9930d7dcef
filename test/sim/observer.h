/* Looks at the workers and their files all along, and checks rules 3 and 4: all stays bounded,
 * nothing holds up the rest, and the status is true and gives reasons. */
#ifndef SIM_OBSERVER_H
#define SIM_OBSERVER_H

#include <stdint.h>

void observer_start(void);

/* Asks for the status now, and checks it. */
void observer_ask(void);

/* As the daemons last said. */
int64_t observer_count_pending(void);

#endif

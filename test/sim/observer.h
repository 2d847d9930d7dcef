/* Looks at the workers and their files all along, and checks rules 3 and 4: all stays bounded,
 * nothing holds up the rest, and the status is true and gives reasons. */
#ifndef SIM_OBSERVER_H
#define SIM_OBSERVER_H

#include <stdbool.h>

void observer_start(void);

/* Whether the daemons last said that nothing is pending. */
bool observer_sees_nothing_pending(void);

#endif

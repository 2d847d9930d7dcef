/* What outfeed has read of INN's set-up: inn.conf, the open buffers and tradspool's map. innd reads
 * those as it starts, so they are forgotten whenever it does. Any thread may call these. */
#ifndef OUTFEED_SPOOL_VIEWS_H
#define OUTFEED_SPOOL_VIEWS_H

#include "outfeed/base/text.h"

/* Changes each time that they are forgotten. It never waits. */
unsigned views_generation(void);

/* Forgets them if innd has started or stopped since the last call. Returns the generation. */
unsigned views_check(void);

/* Forgets them now. If inn.conf cannot be used, it keeps that one view, and adds why. */
void views_forget(struct text *error);

#endif

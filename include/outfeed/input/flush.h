/* Asks innd to flush sites, off the loop. */
#ifndef OUTFEED_INPUT_FLUSH_H
#define OUTFEED_INPUT_FLUSH_H

#include "outfeed/config/settings.h"
#include "outfeed/config/sites.h"

/* `done` may be NULL, and gets inn_flush_site()'s result. */
void flush_site(const char *name, void (*done)(void *owner, int result), void *owner);

/* Has innd end our channel, and start another process for it. Returns whether there is one. */
bool flush_our_channel(const struct role *role, const struct settings *settings);

/* Blocks until the flushes are over. */
void flush_finish_all(void);

#endif

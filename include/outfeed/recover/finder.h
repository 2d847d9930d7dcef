/* Finds the files that hold one instance's pending articles, for the daemon, `status` and `export`
 * alike. It blocks. One thread at a time may use it. */
#ifndef OUTFEED_RECOVER_FINDER_H
#define OUTFEED_RECOVER_FINDER_H

#include "outfeed/config/settings.h"
#include "outfeed/config/sites.h"
#include "outfeed/recover/findings.h"

struct finder;

/* Keeps copies of what it needs of its arguments. */
struct finder *finder_new(const char *directory, const struct settings *settings,
                          const struct role *role);
void finder_free(struct finder *finder);

/* Moves the files of abandoned directories into its own. Nothing else here changes a file.
 * Tells `refuge` of one that is left and may hold older lines than the caller's input. */
void finder_take_over_abandoned(struct finder *finder, bool and_refuges,
                                struct found_refuge *refuge);

/* Adds outfeed's own files; with `and_batches`, also those of other programs whose writers are
 * gone, and innd's. The file that the role follows is left out. */
void finder_scan(struct finder *finder, bool and_batches, struct findings *findings);

#endif

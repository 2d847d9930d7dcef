/* Moves an abandoned directory's files into one that is in use. */
#ifndef OUTFEED_RECOVER_DIRECTORY_TAKEOVER_H
#define OUTFEED_RECOVER_DIRECTORY_TAKEOVER_H

#include "outfeed/base/text.h"

/* Moves the files of an abandoned directory that no process uses: the journals, and the backlogs of
 * the peers that `is_wanted` picks. It blocks. Returns how many files have moved, or -errno.
 * With `is_newer`, as for a refuge, its backlogs go behind those that are there. */
int directory_takeover_run(const char *from, const char *to, bool is_newer,
                           bool (*is_wanted)(void *owner, struct span peer), void *owner);

#endif

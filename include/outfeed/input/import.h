/* Feeds the master from a dead process's journal or from a file of lines, a little at a time, and
 * then removes that. */
#ifndef OUTFEED_INPUT_IMPORT_H
#define OUTFEED_INPUT_IMPORT_H

#include "outfeed/input/route.h"

struct import;

/* Each returns NULL if another process has it, or it cannot be opened now. `done` is called as the
 * import ends, and tells whether it got as far as removing the source. */
struct import *import_journal(struct master *master, const char *id,
                              void (*done)(void *owner, bool removed), void *owner);
struct import *import_file(struct route route, const char *path,
                           void (*done)(void *owner, bool removed), void *owner);

/* Reads all that there is room for, without waiting for the loop. */
void import_hurry(struct import *import);

/* Stops reading. What is not yet passed on stays for the next process. */
void import_cancel(struct import *import);

#endif

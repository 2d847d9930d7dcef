/* Moves the lines of one source at a time to the peers' backlogs, and then removes it. */
#ifndef OUTFEED_RECOVER_IMPORT_H
#define OUTFEED_RECOVER_IMPORT_H

#include "outfeed/master/master.h"
#include "outfeed/recover/source.h"

struct importer;

/* Calls `done(owner)` as each import ends. */
struct importer *importer_new(struct master *master, void (*done)(void *owner), void *owner);

/* After the master has been freed. What is not yet passed on stays for the next process. */
void importer_free(struct importer *importer);

bool importer_is_busy(const struct importer *importer);

/* Whether such a source may be read now, and is not to be left to the next worker. */
bool importer_may_read(const struct importer *importer, enum source_kind kind);

/* Takes over the source. `key` tells it from all others, of any time. A NULL source counts as an
 * attempt that failed. */
void importer_start(struct importer *importer, struct source *source, const char *key);

enum import_state {
    IMPORT_WANTED,
    IMPORT_RESTING, /* it has just failed, and others get their turn */
    IMPORT_DONE,    /* it has been read, and could not be removed */
};

enum import_state importer_state(const struct importer *importer, const char *key);

#endif

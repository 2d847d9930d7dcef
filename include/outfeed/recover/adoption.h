/* Takes over the batches that other programs have left. */
#ifndef OUTFEED_RECOVER_ADOPTION_H
#define OUTFEED_RECOVER_ADOPTION_H

#include "outfeed/recover/import.h"

/* Starts zeroed but for `master` and `importer`. */
struct adoption {
    struct master *master;
    struct importer *importer;
    struct findings to_import;
    int64_t next_flush;
};

void adoption_free(struct adoption *adoption);

/* Forgets the batches that still wait for the importer, since a new scan will find them again. */
void adoption_begin(struct adoption *adoption);

/* One peer's batch becomes backlog by a rename, however large it is. Others are kept for
 * adoption_import(). One that is still being written is left. */
void adoption_take(struct adoption *adoption, const struct found_batch *batch);

/* Hands the next of those to the importer, if that is free. */
void adoption_import(struct adoption *adoption);

bool adoption_is_busy(const struct adoption *adoption);

#endif

/* Reads that have hung. Each keeps its thread, so its article is not read a second time meanwhile.
 * What it brings in the end is kept for the entry's next try. Only the loader uses this. */
#ifndef OUTFEED_SPOOL_HUNG_READS_H
#define OUTFEED_SPOOL_HUNG_READS_H

#include "outfeed/spool/job.h"

/* Starts zeroed. Other files use none of these fields. */
struct hung_reads {
    struct ring reads; /* oldest first */
};

/* The read stays its job's until hung_reads_end(), which takes it over. `lane` is the loader's. */
void hung_reads_add(struct hung_reads *hung, struct read *read, int lane);
void hung_reads_end(struct hung_reads *hung, const struct read *read, int64_t now);

/* Forgets those that ended long ago, or with NEVER all. Returns when to call it again. */
int64_t hung_reads_expire(struct hung_reads *hung, int64_t now);

/* If the entry's own read hangs or has hung, gives the entry a failure or that read's result, and
 * returns true. */
bool hung_reads_answer(struct hung_reads *hung, struct entry *entry);

/* If a read hangs in that lane, gives the entry a failure that names it, and returns true. */
bool hung_reads_refuse(const struct hung_reads *hung, int lane, struct entry *entry);

/* Adds the one that has hung for longest, if any. */
void hung_reads_describe(const struct hung_reads *hung, struct text *out);

#endif

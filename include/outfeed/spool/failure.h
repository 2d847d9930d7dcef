/* Why an entry's article could not be read. It hangs on the entry, for all the peers that wait. For
 * the loop alone. */
#ifndef OUTFEED_SPOOL_FAILURE_H
#define OUTFEED_SPOOL_FAILURE_H

#include "outfeed/queue/entry.h"
#include "outfeed/spool/fetch.h"

struct failure {
    struct entry_attachment attachment;
    enum spool_result result;
    int64_t heeded; /* when a peer first acted on it, or it grows stale; or NEVER */
    char cause[];
};

/* For an entry that has no attachment. */
void failure_attach(struct entry *entry, enum spool_result result, const char *cause);

/* NULL if it has none, or one that is so old that the article is worth another try. */
const struct failure *failure_of(struct entry *entry, int64_t now);

/* A peer has acted on it. */
void failure_heed(struct entry *entry, int64_t now);

#endif

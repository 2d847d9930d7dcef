/* The batches that a handback writes: one for each peer in each innfeed's directory. */
#ifndef OUTFEED_OFFLINE_HANDBACK_BATCHES_H
#define OUTFEED_OFFLINE_HANDBACK_BATCHES_H

#include "outfeed/base/table.h"
#include "outfeed/queue/gate.h"

struct handback_batch {
    char *directory, *peer, *path;
    struct draft *draft;
    int64_t count; /* of articles, which the caller keeps */
};

/* Starts zeroed but for `gate`. Other files only read `all`. */
struct handback_batches {
    struct gate *gate;
    struct ring all;
    struct table by_path;
};

/* Finds it, or begins its draft. */
struct handback_batch *handback_batch_for(struct handback_batches *batches, const char *directory,
                                          const char *peer);

/* Gives each that has articles its name. Returns false, and adds why, if it cannot. */
bool handback_batches_publish(struct handback_batches *batches, struct text *error);

void handback_batches_free(struct handback_batches *batches);

#endif

/* A block of the record of outcomes: a head, the outcomes, the labels that these share, and an end
 * mark. An outcome has 8 bytes, and 8 more for the hash of its id unless that is the last one's. In
 * version 1, each outcome has a hash, which comes first. It is in the byte order of the machine. */
#ifndef OUTFEED_RECORD_BLOCK_H
#define OUTFEED_RECORD_BLOCK_H

#include "outfeed/base/text.h"
#include "outfeed/connection/counts.h"

/* Starts zeroed. */
struct block {
    struct text outcomes, labels;
    uint32_t label_count;
    int64_t start;
    uint64_t last_hash;
    uint64_t serial; /* changes whenever it is emptied */
};

/* A label that has been added, so that the next outcome like it can share it. Starts zeroed. */
struct label {
    uint64_t serial; /* one more than the block's */
    uint32_t number, words;
};

struct recorded {
    const char *peer;
    enum count outcome;
    const char *words; /* the peer's, or our cause; may be empty */
    int64_t time, delay;
};

/* The id is kept only as a hash. `label` must be the same for one peer and outcome. Returns false
 * if the block must be sealed first. */
bool block_add(struct block *block, struct label *label, struct span id,
               const struct recorded *recorded);

size_t block_size(const struct block *block);

/* Adds it to `out` as it is kept, and empties it. */
void block_seal(struct block *block, struct text *out);
void block_free(struct block *block);

/* Calls `found` for each outcome of that id in any number of blocks, and passes over damage.
 * Returns the time of the first block, or NEVER. */
int64_t block_search(struct span bytes, struct span id,
                     void (*found)(void *owner, const struct recorded *recorded), void *owner);

#endif

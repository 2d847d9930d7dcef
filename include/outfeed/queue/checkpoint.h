/* How far a file has been dealt with. A checkpoint only ever saves work: one that is stale, damaged
 * or lost means that lines are offered again. */
#ifndef OUTFEED_QUEUE_CHECKPOINT_H
#define OUTFEED_QUEUE_CHECKPOINT_H

#include "outfeed/base/ring.h"
#include "outfeed/base/table.h"

/* Every line before position `next` is done with, except those at the positions in `open`. */
struct mark {
    int64_t next;
    struct ring open;
};

void mark_add_open(struct mark *mark, int64_t position);
int64_t mark_open_at(const struct mark *mark, size_t index);

/* Adds an open position in its place among the others, which are in order. */
void mark_reopen(struct mark *mark, int64_t position);

/* Adds to all its positions. */
void mark_shift(struct mark *mark, int64_t distance);

/* The first position that is not done with. */
int64_t mark_lowest(const struct mark *mark);

/* The last of the open positions, or 0. */
int64_t mark_highest_open(const struct mark *mark);

/* For marks that were loaded, whose open positions are in order. */
bool mark_is_done(const struct mark *mark, int64_t position);

/* To write a checkpoint, add marks to an empty text and seal it. */
void checkpoint_add(struct text *content, const char *name, const struct mark *mark);
void checkpoint_seal(struct text *content);

/* Marks by name. Starts zeroed. */
struct checkpoint {
    struct table by_name;
    struct ring marks;
};

/* False, with no marks, if the content is not whole. */
bool checkpoint_parse(struct checkpoint *checkpoint, struct span content);

/* Returns 0, or -errno where the file cannot be read now. A file that is absent or empty has no
 * marks; so has one that is damaged, which is logged. */
int checkpoint_load(struct checkpoint *checkpoint, int directory, const char *name);

const struct mark *checkpoint_find(const struct checkpoint *checkpoint, struct span name);

/* The mark at that place in the file, with its name; NULL past the last. */
const struct mark *checkpoint_at(const struct checkpoint *checkpoint, size_t index,
                                 const char **name);

void checkpoint_free(struct checkpoint *checkpoint);

#endif

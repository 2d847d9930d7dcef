/* Lines that were split between two processes.
 *
 * When innd flushes a channel in the middle of a line, the old process ends on the first half and
 * the new one starts on the second. Each leaves its piece in the store, as "piece.TAG-ORDER", and
 * whoever finds pieces that make a line joins them. */
#ifndef OUTFEED_QUEUE_SPLIT_LINE_H
#define OUTFEED_QUEUE_SPLIT_LINE_H

#include "outfeed/queue/store.h"

/* Whose pieces: those of the channels for one peer alone, or with NULL, of those that name peers.
 */
struct split_lines {
    struct store *store;
    const char *sole_peer;
};

/* Saves or replaces a piece: the start of a line, or with its line end, the rest of one. `order`
 * must sort as innd wrote the pieces, and hold no dot. Returns 0 or -errno. */
int split_line_save(struct split_lines split, const char *order, struct span piece);

void split_line_discard(struct split_lines split, const char *order);

/* Adds the lines that can be made to `lines`, and the removal of their pieces to `receipts`.
 *
 * innd sends the rest of a line only with its next article, so a start is kept for a day. If it
 * `looks_whole`, it is also passed on once as it is, after a few seconds. Returns whether a start
 * waits for that. */
bool split_line_join(struct split_lines split,
                     bool (*looks_whole)(const void *owner, struct span text), const void *owner,
                     struct text *lines, struct commit *receipts);

#endif

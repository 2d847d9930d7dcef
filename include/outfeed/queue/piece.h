/* Pieces of lines that were split between two workers.
 *
 * When innd flushes a channel in the middle of a line, the old process ends on the first half and
 * the new one starts on the second. Each leaves its piece in the store, as "piece.TAG-ORDER", and
 * recover/ joins them. Where `sole_peer` is not NULL, the lines are for that peer alone. */
#ifndef OUTFEED_QUEUE_PIECE_H
#define OUTFEED_QUEUE_PIECE_H

#include "outfeed/queue/store.h"

#define PIECE_PREFIX "piece."

/* A worker's orders are its name and one of these: for its first line, and for its last. */
#define PIECE_REST "-0"
#define PIECE_START "-1"

/* Saves or replaces a piece: the start of a line, or with its line end, the rest of one. `order`
 * must sort as innd wrote the pieces, and hold no dot. Returns 0 or -errno. */
int piece_save(struct store *store, const char *sole_peer, const char *order, struct span piece);

void piece_discard(struct store *store, const char *sole_peer, const char *order);

/* The order, if that is the name of such a piece; else NULL. */
const char *piece_order(const char *file_name, const char *sole_peer);

#endif

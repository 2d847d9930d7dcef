/* Deflate and inflate for a connection. */
#ifndef OUTFEED_NET_COMPRESSOR_H
#define OUTFEED_NET_COMPRESSOR_H

#include "outfeed/config/settings.h"

#include <sys/types.h>

struct compressor;

struct compressor *compressor_new(enum compression kind);
void compressor_free(struct compressor *compressor);

/* Compresses into `out`. Bytes that look random are stored as they are, at the cost of a copy. */
void compressor_add(struct compressor *compressor, struct span bytes, struct text *out);

/* Adds to `out` all that the peer needs in order to read what was added. */
void compressor_flush(struct compressor *compressor, struct text *out);

/* Queues bytes from the peer for compressor_expand(). */
void compressor_feed(struct compressor *compressor, struct span bytes);

/* Inflates no more than `size` bytes, whatever was fed. Returns the count, or -1 for corrupt data.
 */
ssize_t compressor_expand(struct compressor *compressor, char *buffer, size_t size);

#endif

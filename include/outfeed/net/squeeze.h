/* Deflate and inflate for a connection. */
#ifndef OUTFEED_NET_SQUEEZE_H
#define OUTFEED_NET_SQUEEZE_H

#include "outfeed/config/settings.h"

#include <sys/types.h>

struct squeeze;

struct squeeze *squeeze_new(enum compression kind);
void squeeze_free(struct squeeze *squeeze);

/* Compresses into `out`. Bytes that look random are stored as they are, at the cost of a copy. */
void squeeze_add(struct squeeze *squeeze, struct span bytes, struct text *out);

/* Adds to `out` all that the peer needs in order to read what was added. */
void squeeze_flush(struct squeeze *squeeze, struct text *out);

/* Queues bytes from the peer for squeeze_expand(). */
void squeeze_feed(struct squeeze *squeeze, struct span bytes);

/* Inflates no more than `size` bytes, whatever was fed. Returns the count, or -1 for corrupt data.
 */
ssize_t squeeze_expand(struct squeeze *squeeze, char *buffer, size_t size);

#endif

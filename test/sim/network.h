/* Connections, each of which has a fiber at its far end. In place of net/. */
#ifndef SIM_NETWORK_H
#define SIM_NETWORK_H

#include "sim.h"

struct stream;
struct process;

/* For the far end. The first waits for bytes that end so, and returns false if none will come. The
 * span is valid until the next call. */
bool network_receive(struct stream *stream, const char *end, struct span *bytes);
void network_send(struct stream *stream, const char *format, ...) PRINTF_LIKE(2);

bool network_is_closed(const struct stream *stream);

#endif

/* The sink's side of a connection: plain or TLS, and perhaps compressed. */
#ifndef BENCH_SINK_WIRE_H
#define BENCH_SINK_WIRE_H

#include "outfeed/base/text.h"

#include <openssl/ssl.h>
#include <zlib.h>

struct wire {
    int fd;
    SSL *ssl;
    bool compressed;
    z_stream inflater, deflater;
};

/* With a PEM file of key and certificate, it does the TLS handshake before it returns. */
void wire_open(struct wire *wire, int fd, const char *certificate);
void wire_close(struct wire *wire);
void wire_compress(struct wire *wire);

/* Passes what has arrived to `take`, in parts. Returns false at the end. */
bool wire_read(struct wire *wire, void (*take)(void *owner, struct span bytes), void *owner);

/* Blocks until all is written. */
void wire_write(struct wire *wire, struct span bytes);

#endif

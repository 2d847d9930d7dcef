/* A TLS client on a non-blocking socket, with the peer's identity checked as configured. */
#ifndef OUTFEED_NET_TLS_H
#define OUTFEED_NET_TLS_H

#include "outfeed/config/settings.h"

#include <sys/types.h>

struct tls;

/* Besides a count of bytes, the calls below return these. */
enum {
    TLS_WANTS_READ = -1,
    TLS_WANTS_WRITE = -2,
    TLS_FAILED = -3, /* the cause has been added to `error` */
};

/* NULL, with the cause added to `error`, if a file cannot be used. */
struct tls *tls_new(const struct peer_settings *settings, struct text *error);
void tls_free(struct tls *tls);

/* Returns 1 once the handshake is done. */
ssize_t tls_handshake(struct tls *tls, int fd, struct text *error);

/* Returns 0 at the end of the stream. */
ssize_t tls_read(struct tls *tls, char *buffer, size_t size, struct text *error);

/* After TLS_WANTS_WRITE, the next call must start with the same bytes. */
ssize_t tls_write(struct tls *tls, struct span bytes, struct text *error);

/* Adds the version and cipher. */
void tls_describe(const struct tls *tls, struct text *out);

/* Makes later connections read certificate, key and CA files anew. Open ones are not disturbed. */
void tls_forget_files(void);

#endif

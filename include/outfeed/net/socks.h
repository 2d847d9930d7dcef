/* The client's side of SOCKS 5 (RFC 1928 and 1929), with no socket. The proxy looks the name up. */
#ifndef OUTFEED_NET_SOCKS_H
#define OUTFEED_NET_SOCKS_H

#include "outfeed/config/proxy.h"

enum socks_step {
    SOCKS_METHOD,
    SOCKS_LOGIN,
    SOCKS_CONNECT,
    SOCKS_DONE,
    SOCKS_FAILED,
};

/* Other files only read the step. */
struct socks {
    enum socks_step step;
    struct proxy proxy;
    char host[PROXY_FIELD_SIZE];
    int port;
    unsigned char reply[PROXY_FIELD_SIZE + 8];
    size_t received;
};

/* Adds the first request to `out`. `proxy` is a valid value of the key. */
void socks_start(struct socks *socks, const char *proxy, const char *host, int port,
                 struct text *out);

/* The most that may be read now, since the peer's own bytes follow the last reply. */
size_t socks_wanted(const struct socks *socks);

/* May add the next request to `out`; or with SOCKS_FAILED, the cause to `error`. */
void socks_take(struct socks *socks, struct span bytes, struct text *out, struct text *error);

#endif

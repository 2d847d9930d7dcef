/* The value of the key `proxy`: "socks5://[USER:PASSWORD@]HOST:PORT", with %XX in the login. */
#ifndef OUTFEED_CONFIG_PROXY_H
#define OUTFEED_CONFIG_PROXY_H

#include "outfeed/base/text.h"

enum {
    PROXY_FIELD_SIZE = 256 /* RFC 1929 */
};

struct proxy {
    char host[PROXY_FIELD_SIZE];
    int port;
    char user[PROXY_FIELD_SIZE], password[PROXY_FIELD_SIZE]; /* empty for no login */
};

bool proxy_parse(const char *value, struct proxy *proxy);

/* Adds the value, with its login hidden. */
void proxy_describe(const struct proxy *proxy, struct text *out);

#endif

#include "outfeed/config/proxy.h"

#include "outfeed/config/address.h"

#include <ctype.h>
#include <string.h>

enum {
    USUAL_PORT = 1080
};

static bool decode(struct span text, char field[PROXY_FIELD_SIZE])
{
    size_t length = 0;
    for (; text.length > 0 && length < PROXY_FIELD_SIZE - 1; length++) {
        int64_t byte = (unsigned char)text.data[0];
        bool is_escape = byte == '%' && text.length >= 3 &&
                         span_number((struct span){text.data + 1, 2}, 16, &byte);
        if (byte == 0)
            return false;
        field[length] = (char)byte;
        text = span_after(text, is_escape ? 3 : 1);
    }
    return text.length == 0;
}

static bool parse_address(struct span rest, struct proxy *proxy)
{
    struct span host;
    int64_t port = USUAL_PORT;
    /* Further colons may be those of HOST:PORT:USER:PASSWORD, which must not pass for a host. */
    if (!address_split(rest, &host, &port) ||
        (!span_starts(rest, "[") && memchr(host.data, ':', host.length) != NULL))
        return false;
    proxy->port = (int)port;
    for (size_t i = 0; i < host.length; i++) {
        if (!isalnum((unsigned char)host.data[i]) && strchr(".-_:", host.data[i]) == NULL)
            return false;
    }
    return decode(host, proxy->host);
}

/* socks5h is curl's name for what we always do. */
bool proxy_parse(const char *value, struct proxy *proxy)
{
    struct span rest = span_of(value), scheme = span_cut(&rest, ':');
    *proxy = (struct proxy){0};
    if ((!span_is_nocase(scheme, "socks5") && !span_is_nocase(scheme, "socks5h")) ||
        !span_starts(rest, "//"))
        return false;
    rest = span_after(rest, 2);
    span_strip_suffix(&rest, "/");
    const char *at = memrchr(rest.data, '@', rest.length);
    if (at == NULL)
        return parse_address(rest, proxy);
    struct span login = span_head(rest, (size_t)(at - rest.data));
    return parse_address(span_after(rest, login.length + 1), proxy) &&
           decode(span_cut(&login, ':'), proxy->user) && decode(login, proxy->password) &&
           proxy->user[0] != '\0';
}

void proxy_describe(const struct proxy *proxy, struct text *out)
{
    bool is_ipv6 = strchr(proxy->host, ':') != NULL;
    text_format(out, "socks5://%s%s%s%s:%d", proxy->user[0] != '\0' ? "(hidden)@" : "",
                is_ipv6 ? "[" : "", proxy->host, is_ipv6 ? "]" : "", proxy->port);
}

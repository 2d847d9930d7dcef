#include "outfeed/net/socks.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

enum {
    VERSION = 5,
    LOGIN_VERSION = 1,
    METHOD_NONE = 0,
    METHOD_LOGIN = 2,
    COMMAND_CONNECT = 1,
    ADDRESS_IPV4 = 1,
    ADDRESS_NAME = 3,
    ADDRESS_IPV6 = 4,
};

static void add_byte(struct text *out, size_t byte)
{
    text_add(out, &(char){(char)byte}, 1);
}

static void add_counted(struct text *out, const char *string)
{
    add_byte(out, strlen(string));
    text_add_string(out, string);
}

void socks_start(struct socks *socks, const char *proxy, const char *host, int port,
                 struct text *out)
{
    *socks = (struct socks){.port = port};
    proxy_parse(proxy, &socks->proxy);
    snprintf(socks->host, sizeof socks->host, "%s", host);
    bool has_login = socks->proxy.user[0] != '\0';
    text_add(out, (const char[]){VERSION, (char)(1 + has_login), METHOD_NONE, METHOD_LOGIN},
             3U + has_login);
}

size_t socks_wanted(const struct socks *socks)
{
    size_t size = 2;
    if (socks->step == SOCKS_CONNECT && socks->received >= 2)
        size = 5;
    if (socks->step == SOCKS_CONNECT && socks->received >= 5)
        size = 6 + (socks->reply[3] == ADDRESS_IPV4   ? 4
                    : socks->reply[3] == ADDRESS_IPV6 ? 16
                                                      : 1U + socks->reply[4]);
    return size - socks->received;
}

static enum socks_step ask_to_connect(const struct socks *socks, struct text *out)
{
    struct in6_addr address;
    bool is_ipv4 = inet_pton(AF_INET, socks->host, &address) == 1,
         is_ipv6 = !is_ipv4 && inet_pton(AF_INET6, socks->host, &address) == 1;
    text_add(out, (const char[]){VERSION, COMMAND_CONNECT, 0}, 3);
    add_byte(out, is_ipv4 ? ADDRESS_IPV4 : is_ipv6 ? ADDRESS_IPV6 : ADDRESS_NAME);
    if (is_ipv4 || is_ipv6)
        text_add(out, (const char *)&address, is_ipv4 ? 4 : 16);
    else
        add_counted(out, socks->host);
    add_byte(out, (size_t)socks->port >> 8);
    add_byte(out, (size_t)socks->port);
    return SOCKS_CONNECT;
}

static enum socks_step take_method(const struct socks *socks, struct text *out, struct text *error)
{
    bool has_login = socks->proxy.user[0] != '\0';
    if (socks->reply[1] == METHOD_NONE)
        return ask_to_connect(socks, out);
    if (socks->reply[1] != METHOD_LOGIN || !has_login) {
        text_add_string(error, has_login ? "the proxy takes no login by password"
                                         : "the proxy wants a login, or does not serve this host");
        return SOCKS_FAILED;
    }
    add_byte(out, LOGIN_VERSION);
    add_counted(out, socks->proxy.user);
    add_counted(out, socks->proxy.password);
    return SOCKS_LOGIN;
}

static enum socks_step take_refusal(const struct socks *socks, struct text *error)
{
    static const char *const causes[] = {"it gives no known cause",
                                         "a general failure",
                                         "its rules forbid it",
                                         "the network is unreachable",
                                         "the host is unknown or unreachable",
                                         "the connection was refused",
                                         "it timed out",
                                         "it cannot connect for us",
                                         "it takes no such address"};
    text_format(error, "the proxy cannot reach %s port %d: %s", socks->host, socks->port,
                causes[socks->reply[1] < COUNT_OF(causes) ? socks->reply[1] : 0]);
    return SOCKS_FAILED;
}

void socks_take(struct socks *socks, struct span bytes, struct text *out, struct text *error)
{
    memcpy(socks->reply + socks->received, bytes.data, bytes.length);
    socks->received += bytes.length;
    if (socks->received < 2)
        return;
    enum socks_step step = socks->step;
    if (step != SOCKS_LOGIN && socks->reply[0] != VERSION) {
        text_add_string(error, "the proxy does not speak SOCKS 5: check its port");
        socks->step = SOCKS_FAILED;
    } else if (step == SOCKS_METHOD) {
        socks->step = take_method(socks, out, error);
    } else if (step == SOCKS_LOGIN && socks->reply[1] != 0) {
        text_add_string(error, "the proxy refuses the login");
        socks->step = SOCKS_FAILED;
    } else if (step == SOCKS_LOGIN) {
        socks->step = ask_to_connect(socks, out);
    } else if (socks->reply[1] != 0) {
        socks->step = take_refusal(socks, error);
    } else if (socks_wanted(socks) == 0) {
        socks->step = SOCKS_DONE;
    }
    if (socks->step != step)
        socks->received = 0;
}

#include "outfeed/net/connector.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/system.h"
#include "outfeed/config/proxy.h"
#include "outfeed/inn/inn.h"
#include "outfeed/net/resolve.h"

#include <arpa/inet.h>
#include <errno.h>
#include <event2/event.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ATTEMPT_DELAY (250 * MILLISECOND)

struct attempt {
    struct connector *connector;
    struct sockaddr_storage address;
    socklen_t address_size;
    char label[INET6_ADDRSTRLEN + 32];
    int fd;
    struct event *event;
};

struct connector {
    char *host;
    char *source[2]; /* IPv4 and IPv6: an address, "none", or NULL for any */
    char *congestion_control;
    int send_buffer, traffic_class;
    unsigned first_address;
    void (*done)(void *owner, const struct connector_result *result);
    void *owner;

    struct lookup *lookup;
    struct timer *timer;
    struct attempt *attempts;
    unsigned count, started, failed;
    struct text failures;
    bool has_own_fault;
};

static bool is_barred(const char *source)
{
    return source != NULL && strcmp(source, "none") == 0;
}

static char *choose_source(const char *ours, const char *inns)
{
    const char *source = ours != NULL ? ours : inns;
    bool any = source == NULL || strcmp(source, "any") == 0 || strcmp(source, "all") == 0;
    return any ? NULL : memory_string(source);
}

static void set_option(const struct connector *connector, int fd, int level, int name, int value)
{
    if (setsockopt(fd, level, name, &value, sizeof value) < 0)
        log_trouble(connector->host, "cannot set a socket option: %m; going on without");
}

static void set_options(const struct connector *connector, int fd, bool ipv6)
{
    const char *algorithm = connector->congestion_control;
    set_option(connector, fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(connector, fd, IPPROTO_TCP, TCP_NODELAY, 1); /* writes are batched already */
    if (connector->send_buffer > 0)
        set_option(connector, fd, SOL_SOCKET, SO_SNDBUF, connector->send_buffer);
    if (connector->traffic_class > 0)
        set_option(connector, fd, ipv6 ? IPPROTO_IPV6 : IPPROTO_IP, ipv6 ? IPV6_TCLASS : IP_TOS,
                   connector->traffic_class);
    if (algorithm != NULL && !system_set_congestion_control(fd, algorithm))
        log_trouble(connector->host, "congestion-control %s is not to be had: %m; going on without",
                    algorithm);
}

static int bind_source(int fd, bool ipv6, const char *source)
{
    struct sockaddr_in address4 = {.sin_family = AF_INET};
    struct sockaddr_in6 address6 = {.sin6_family = AF_INET6};
    errno = EADDRNOTAVAIL;
    if (ipv6)
        return inet_pton(AF_INET6, source, &address6.sin6_addr) == 1
                   ? bind(fd, (const void *)&address6, sizeof address6)
                   : -1;
    return inet_pton(AF_INET, source, &address4.sin_addr) == 1
               ? bind(fd, (const void *)&address4, sizeof address4)
               : -1;
}

static void end_attempt(struct attempt *attempt)
{
    if (attempt->event != NULL)
        event_free(attempt->event);
    if (attempt->fd >= 0)
        close(attempt->fd);
    attempt->event = NULL;
    attempt->fd = -1;
}

static void fail_attempt(struct attempt *attempt, const char *action, int error)
{
    struct connector *connector = attempt->connector;
    if (connector->failed++ < 4)
        text_format(&connector->failures, "%scannot %s %s: %s%s", connector->failed > 1 ? "; " : "",
                    action, attempt->label, strerror(error),
                    error == EMFILE ? " (raise `ulimit -n` or LimitNOFILE)" : "");
    end_attempt(attempt);
    timer_set(connector->timer, 0);
}

static void on_connected(evutil_socket_t fd, short what, void *argument)
{
    struct attempt *attempt = argument;
    struct connector *connector = attempt->connector;
    int error = 0;
    (void)what;
    getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    if (error != 0) {
        fail_attempt(attempt, "connect to", error);
        return;
    }
    attempt->fd = -1;
    end_attempt(attempt);
    connector->done(
        connector->owner,
        &(struct connector_result){.fd = fd,
                                   .text = attempt->label,
                                   .address_index = (unsigned)(attempt - connector->attempts),
                                   .address_count = connector->count});
}

static void start_attempt(struct connector *connector, struct attempt *attempt)
{
    bool ipv6 = attempt->address.ss_family == AF_INET6;
    attempt->fd = socket(attempt->address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (attempt->fd < 0) {
        connector->has_own_fault |= errno != EAFNOSUPPORT;
        fail_attempt(attempt, "make a socket for", errno);
        return;
    }
    set_options(connector, attempt->fd, ipv6);
    if (connector->source[ipv6] != NULL &&
        bind_source(attempt->fd, ipv6, connector->source[ipv6]) < 0) {
        connector->has_own_fault = true;
        fail_attempt(attempt, "use the bindaddress for", errno);
    } else if (connect(attempt->fd, (const void *)&attempt->address, attempt->address_size) < 0 &&
               errno != EINPROGRESS) {
        fail_attempt(attempt, "connect to", errno);
    } else {
        attempt->event = event_new(loop_base(), attempt->fd, EV_WRITE, on_connected, attempt);
        event_add(attempt->event, NULL);
    }
}

static void try_next(void *argument)
{
    struct connector *connector = argument;
    if (connector->started < connector->count) {
        unsigned index = (connector->first_address + connector->started++) % connector->count;
        timer_set(connector->timer, clock_now() + ATTEMPT_DELAY);
        start_attempt(connector, &connector->attempts[index]);
    } else if (connector->failed == connector->count) {
        connector->done(connector->owner,
                        &(struct connector_result){.fd = -1,
                                                   .text = connector->failures.data,
                                                   .is_own_fault = connector->has_own_fault});
    }
}

static void add_attempt(struct connector *connector, const struct addrinfo *address)
{
    char host[INET6_ADDRSTRLEN + 16] = "", port[8] = "";
    struct attempt *attempt = &connector->attempts[connector->count++];
    *attempt = (struct attempt){connector, .address_size = address->ai_addrlen, .fd = -1};
    memcpy(&attempt->address, address->ai_addr, address->ai_addrlen);
    getnameinfo(address->ai_addr, address->ai_addrlen, host, sizeof host, port, sizeof port,
                NI_NUMERICHOST | NI_NUMERICSERV);
    snprintf(attempt->label, sizeof attempt->label,
             address->ai_family == AF_INET6 ? "[%s]:%s" : "%s:%s", host, port);
}

static void on_resolved(void *owner, const struct addrinfo *addresses, const char *cause)
{
    struct connector *connector = owner;
    connector->lookup = NULL;
    size_t total = 0;
    for (const struct addrinfo *address = addresses; address != NULL; address = address->ai_next)
        total++;
    connector->attempts = memory_zeroed(total * sizeof *connector->attempts);

    /* The family that the resolver prefers, then the other, in turns. */
    const struct addrinfo *next[2] = {addresses, addresses};
    for (size_t turn = 0; next[0] != NULL || next[1] != NULL; turn ^= 1) {
        while (next[turn] != NULL && (next[turn]->ai_family == addresses->ai_family) != (turn == 0))
            next[turn] = next[turn]->ai_next;
        if (next[turn] == NULL)
            continue;
        if (!is_barred(connector->source[next[turn]->ai_family == AF_INET6]))
            add_attempt(connector, next[turn]);
        next[turn] = next[turn]->ai_next;
    }

    connector->has_own_fault |= cause == NULL && connector->count == 0;
    if (cause != NULL)
        text_format(&connector->failures, "cannot look up %s: %s", connector->host, cause);
    else if (connector->count == 0)
        text_format(&connector->failures,
                    "%s has no address that force-ipv4 and the bind addresses allow",
                    connector->host);
    try_next(connector);
}

struct connector *connector_start(const struct peer_settings *settings, unsigned first_address,
                                  void (*done)(void *owner, const struct connector_result *result),
                                  void *owner)
{
    struct connector *connector = memory_zeroed(sizeof *connector);
    const char *ipv4 =
        settings->force_ipv4 && is_barred(settings->bindaddress) ? "any" : settings->bindaddress;
    const char *ipv6 = settings->force_ipv4 ? "none" : settings->bindaddress6;
    struct proxy proxy;
    bool has_proxy = settings->proxy != NULL && proxy_parse(settings->proxy, &proxy);
    *connector = (struct connector){
        .host = memory_string(has_proxy ? proxy.host : settings->ip_name),
        .source = {choose_source(ipv4, inn()->sourceaddress),
                   choose_source(ipv6, inn()->sourceaddress6)},
        .congestion_control =
            settings->congestion_control ? memory_string(settings->congestion_control) : NULL,
        .send_buffer = (int)settings->send_buffer,
        .traffic_class = (int)settings->traffic_class,
        .first_address = first_address,
        .done = done,
        .owner = owner,
        .timer = timer_new(try_next, connector),
        .has_own_fault = has_proxy,
    };

    /* Such a name must not leak to the DNS: see RFC 7686. */
    if (settings_lacks_proxy(settings)) {
        connector->has_own_fault = true;
        text_add_string(&connector->failures, ONION_ADVICE);
        timer_set(connector->timer, 0);
        return connector;
    }
    connector->lookup =
        lookup_start(connector->host, has_proxy ? proxy.port : (int)settings->port_number,
                     on_resolved, connector);
    return connector;
}

void connector_free(struct connector *connector)
{
    if (connector == NULL)
        return;
    if (connector->lookup != NULL)
        lookup_cancel(connector->lookup);
    for (unsigned i = 0; i < connector->count; i++)
        end_attempt(&connector->attempts[i]);
    timer_free(connector->timer);
    text_free(&connector->failures);
    free(connector->attempts);
    free(connector->congestion_control);
    free(connector->source[0]);
    free(connector->source[1]);
    free(connector->host);
    free(connector);
}

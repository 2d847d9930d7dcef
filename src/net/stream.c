#include "outfeed/net/stream.h"

#include "outfeed/base/loop.h"
#include "outfeed/net/compressor.h"
#include "outfeed/net/connector.h"
#include "outfeed/net/socks.h"
#include "outfeed/net/tls.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    STAGE_SIZE = 128 * 1024 /* taken by one write that must be encrypted or compressed */
};

enum stream_state {
    STREAM_CONNECTING,
    STREAM_PROXYING,
    STREAM_SECURING,
    STREAM_OPEN,
    STREAM_FAILED,
};

struct stream {
    enum stream_state state;
    const struct stream_events *events;
    void *owner;
    struct connector *connector;
    int fd;
    struct event *reading, *writing;
    struct timer *alarm; /* tells the owner of a failure or of buffered input, from the loop */

    struct socks *socks; /* or NULL */
    struct tls *tls;
    bool tls_at_once, encrypted;
    struct compressor *compressor;
    bool inflating;

    struct text stage; /* bytes that were taken and are not yet sent */
    size_t stage_sent;
    bool owner_waits;

    struct text error, address, security;
    struct stream_facts facts;
};

static void on_alarm(void *argument)
{
    struct stream *stream = argument;
    if (stream->state == STREAM_FAILED)
        stream->events->failed(stream->owner);
    else
        stream->events->readable(stream->owner);
}

static void fail(struct stream *stream)
{
    stream->state = STREAM_FAILED;
    if (stream->fd >= 0) {
        event_del(stream->reading);
        event_del(stream->writing);
    }
    timer_set(stream->alarm, 0);
}

static ssize_t system_error(struct stream *stream)
{
    int error = errno;
    if (error == EAGAIN || error == EINTR)
        return -EAGAIN;
    text_clear(&stream->error);
    text_add_string(&stream->error, strerror(error));
    return -error;
}

static void shake_hands(struct stream *stream)
{
    ssize_t result = tls_handshake(stream->tls, stream->fd, &stream->error);
    if (result == TLS_WANTS_WRITE) {
        event_add(stream->writing, NULL);
    } else if (result == TLS_FAILED) {
        fail(stream);
    } else if (result > 0) {
        stream->state = STREAM_OPEN;
        stream->encrypted = true;
        tls_describe(stream->tls, &stream->security);
        stream->facts.security = stream->security.data;
        stream->events->opened(stream->owner);
    }
}

/* Returns 0 once all is sent, -EAGAIN, or another -errno. */
static ssize_t send_stage(struct stream *stream)
{
    while (stream->stage_sent < stream->stage.length) {
        struct span rest = span_after(text_span(&stream->stage), stream->stage_sent);
        ssize_t count;
        if (stream->encrypted) {
            count = tls_write(stream->tls, rest, &stream->error);
            if (count < 0)
                count = count == TLS_FAILED ? -EPROTO : -EAGAIN;
        } else if ((count = send(stream->fd, rest.data, rest.length, MSG_NOSIGNAL)) < 0) {
            count = system_error(stream);
        }
        if (count == -EAGAIN)
            event_add(stream->writing, NULL);
        if (count < 0)
            return count;
        stream->stage_sent += (size_t)count;
    }
    text_free(&stream->stage);
    stream->stage_sent = 0;
    return 0;
}

static void reach_peer(struct stream *stream)
{
    stream->facts.awaits_proxy = false;
    if (stream->tls_at_once) {
        stream_start_tls(stream);
    } else {
        stream->state = STREAM_OPEN;
        stream->events->opened(stream->owner);
    }
}

static void hear_proxy(struct stream *stream)
{
    char buffer[sizeof stream->socks->reply];
    ssize_t count = recv(stream->fd, buffer, socks_wanted(stream->socks), 0);
    if (count < 0 && system_error(stream) == -EAGAIN)
        return;
    if (count == 0)
        text_add_string(&stream->error, "the proxy closed the connection");
    bool is_about_peer = stream->socks->step == SOCKS_CONNECT;
    if (count > 0)
        socks_take(stream->socks, (struct span){buffer, (size_t)count}, &stream->stage,
                   &stream->error);
    stream->facts.has_own_fault =
        !is_about_peer && (count <= 0 || stream->socks->step == SOCKS_FAILED);
    if (count <= 0 || stream->socks->step == SOCKS_FAILED)
        fail(stream);
    else if (stream->socks->step == SOCKS_DONE)
        reach_peer(stream);
    else if (stream->stage.length > 0)
        event_add(stream->writing, NULL);
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    struct stream *stream = argument;
    (void)fd, (void)what;
    if (stream->state == STREAM_PROXYING)
        hear_proxy(stream);
    else if (stream->state == STREAM_SECURING)
        shake_hands(stream);
    else
        stream->events->readable(stream->owner);
}

static void on_writable(evutil_socket_t fd, short what, void *argument)
{
    struct stream *stream = argument;
    (void)fd, (void)what;
    if (stream->state == STREAM_SECURING) {
        shake_hands(stream);
        return;
    }
    ssize_t result = send_stage(stream);
    if (result == 0 && stream->owner_waits) {
        stream->owner_waits = false;
        stream->events->writable(stream->owner);
    } else if (result < 0 && result != -EAGAIN) {
        fail(stream);
    }
}

static void on_connected(void *owner, const struct connector_result *result)
{
    struct stream *stream = owner;
    stream->fd = result->fd;
    text_add_string(result->fd >= 0 ? &stream->address : &stream->error, result->text);
    stream->facts.address = text_span(&stream->address).data;
    stream->facts.address_index = result->address_index;
    stream->facts.address_count = result->address_count;
    stream->facts.has_own_fault = result->is_own_fault;
    connector_free(stream->connector);
    stream->connector = NULL;
    if (stream->fd < 0) {
        fail(stream);
        return;
    }

    stream->reading = event_new(loop_base(), stream->fd, EV_READ | EV_PERSIST, on_readable, stream);
    stream->writing = event_new(loop_base(), stream->fd, EV_WRITE, on_writable, stream);
    event_add(stream->reading, NULL);
    if (stream->socks != NULL) {
        stream->state = STREAM_PROXYING;
        event_add(stream->writing, NULL);
    } else {
        reach_peer(stream);
    }
}

struct stream *stream_open(const struct peer_settings *settings, unsigned first_address,
                           const struct stream_events *events, void *owner)
{
    struct stream *stream = memory_zeroed(sizeof *stream);
    *stream = (struct stream){
        .events = events,
        .owner = owner,
        .fd = -1,
        .alarm = timer_new(on_alarm, stream),
        .tls_at_once = settings->tls == TLS_IMPLICIT,
        .facts.address = "",
    };
    if (settings->proxy != NULL) {
        stream->socks = memory_zeroed(sizeof *stream->socks);
        stream->facts.is_proxied = stream->facts.awaits_proxy = true;
        socks_start(stream->socks, settings->proxy, settings->ip_name, (int)settings->port_number,
                    &stream->stage);
    }
    stream->facts.has_own_fault =
        settings->tls != TLS_OFF && (stream->tls = tls_new(settings, &stream->error)) == NULL;
    if (stream->facts.has_own_fault)
        fail(stream);
    else
        stream->connector = connector_start(settings, first_address, on_connected, stream);
    return stream;
}

void stream_hand_over(struct stream *stream, const struct stream_events *events, void *owner)
{
    stream->events = events;
    stream->owner = owner;
}

void stream_close(struct stream *stream)
{
    if (stream == NULL)
        return;
    connector_free(stream->connector);
    free(stream->socks);
    tls_free(stream->tls);
    compressor_free(stream->compressor);
    if (stream->fd >= 0) {
        event_free(stream->reading);
        event_free(stream->writing);
        close(stream->fd);
    }
    timer_free(stream->alarm);
    text_free(&stream->stage);
    text_free(&stream->error);
    text_free(&stream->address);
    text_free(&stream->security);
    free(stream);
}

void stream_pause_reading(struct stream *stream, bool is_paused)
{
    if (is_paused)
        event_del(stream->reading);
    else if (stream->state != STREAM_FAILED)
        event_add(stream->reading, NULL);
}

void stream_start_tls(struct stream *stream)
{
    stream->state = STREAM_SECURING;
    event_add(stream->writing, NULL);
}

/* Bytes may be waiting in a layer above the socket, where the loop cannot see them. */
static void read_again_soon(struct stream *stream)
{
    timer_set(stream->alarm, 0);
}

void stream_start_compression(struct stream *stream, enum compression kind, struct span unread)
{
    stream->compressor = compressor_new(kind);
    stream->facts.compressed = true;
    stream->inflating = kind == COMPRESSION_DEFLATE;
    if (stream->inflating && unread.length > 0) {
        compressor_feed(stream->compressor, unread);
        read_again_soon(stream);
    }
}

static ssize_t read_transport(struct stream *stream, char *buffer, size_t size)
{
    if (!stream->encrypted) {
        ssize_t count = recv(stream->fd, buffer, size, 0);
        return count >= 0 ? count : system_error(stream);
    }
    /* A peer may send each reply in a record of its own. An end or a failure will recur. */
    size_t total = 0;
    ssize_t count = 1;
    while (total < size && count > 0) {
        count = tls_read(stream->tls, buffer + total, size - total, &stream->error);
        total += count > 0 ? (size_t)count : 0;
    }
    if (total == size || (total > 0 && (count == 0 || count == TLS_FAILED)))
        read_again_soon(stream);
    if (total > 0 || count == 0)
        return (ssize_t)total;
    return count == TLS_FAILED ? -EPROTO : -EAGAIN;
}

static ssize_t read_inflated(struct stream *stream, char *buffer, size_t size)
{
    ssize_t count = compressor_expand(stream->compressor, buffer, size);
    if (count == 0) {
        char packed[16384];
        count = read_transport(stream, packed, sizeof packed);
        if (count <= 0)
            return count;
        compressor_feed(stream->compressor, (struct span){packed, (size_t)count});
        count = compressor_expand(stream->compressor, buffer, size);
    }
    if (count < 0) {
        text_add_string(&stream->error, "the peer sent data that cannot be inflated");
        return -EPROTO;
    }
    if (count > 0)
        read_again_soon(stream);
    return count > 0 ? count : -EAGAIN;
}

ssize_t stream_read(struct stream *stream, char *buffer, size_t size)
{
    return stream->inflating ? read_inflated(stream, buffer, size)
                             : read_transport(stream, buffer, size);
}

static ssize_t write_staged(struct stream *stream, const struct iovec *parts, int count)
{
    size_t taken = 0;
    for (int i = 0; i < count && taken < STAGE_SIZE; i++) {
        struct span bytes =
            span_head((struct span){parts[i].iov_base, parts[i].iov_len}, STAGE_SIZE - taken);
        if (stream->compressor != NULL)
            compressor_add(stream->compressor, bytes, &stream->stage);
        else
            text_add(&stream->stage, bytes.data, bytes.length);
        taken += bytes.length;
    }
    if (stream->compressor != NULL) {
        compressor_flush(stream->compressor, &stream->stage);
        stream->facts.bytes_before_compression += taken;
        stream->facts.bytes_after_compression += stream->stage.length;
    }
    ssize_t result = send_stage(stream);
    return result == 0 || result == -EAGAIN ? (ssize_t)taken : result;
}

ssize_t stream_write(struct stream *stream, const struct iovec *parts, int count)
{
    if (stream->state == STREAM_FAILED)
        return -EPIPE;
    ssize_t taken = 0;
    if (!stream->encrypted && stream->compressor == NULL) {
        struct msghdr message = {.msg_iov = (struct iovec *)parts, .msg_iovlen = (size_t)count};
        if ((taken = sendmsg(stream->fd, &message, MSG_NOSIGNAL)) < 0)
            taken = system_error(stream);
    } else if (stream->stage.length == 0) {
        taken = write_staged(stream, parts, count);
    }
    if (taken < 0 && taken != -EAGAIN)
        return taken;

    size_t offered = 0;
    for (int i = 0; i < count; i++)
        offered += parts[i].iov_len;
    if (taken < (ssize_t)offered) {
        stream->owner_waits = true;
        event_add(stream->writing, NULL);
    }
    return taken > 0 ? taken : 0;
}

size_t stream_write_size(const struct stream *stream)
{
    return stream->encrypted || stream->compressor != NULL ? STAGE_SIZE : SIZE_MAX;
}

const char *stream_error(const struct stream *stream)
{
    return text_span(&stream->error).data;
}

const struct stream_facts *stream_facts(const struct stream *stream)
{
    return &stream->facts;
}

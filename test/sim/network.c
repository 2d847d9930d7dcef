#include "network.h"

#include "fiber.h"
#include "process.h"
#include "remote.h"

#include "outfeed/base/loop.h"
#include "outfeed/net/stream.h"
#include "outfeed/net/tls.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum state {
    CONNECTING,
    REFUSED,
    CONNECTED, /* and the owner is yet to be told */
    OPEN,
    CLOSED,
};

/* Never freed, since either end may outlive the other. */
struct stream {
    int peer;
    enum state state;
    const struct process *process;
    const struct stream_events *events;
    void *owner;
    struct timer *timer;
    struct stream_facts facts;

    struct text sent, replies;
    size_t taken; /* of what was sent, by the far end's last call */
    size_t capacity, room;
    bool is_blocked, is_paused, has_ended;
    struct fiber *far_end;
};

bool network_is_closed(const struct stream *stream)
{
    return stream->state == CLOSED || stream->process->has_ended;
}

static void alert(struct stream *stream)
{
    if (!network_is_closed(stream))
        timer_advance(stream->timer, fiber_now());
}

/* ---- The far end ---- */

static void run_far_end(void *argument)
{
    struct stream *stream = argument;
    fiber_sleep(plan.peers[stream->peer].latency);
    bool answers = remote_answers(stream->peer, stream->process);
    if (stream->state == CONNECTING)
        stream->state = answers ? CONNECTED : REFUSED;
    alert(stream);
    if (answers)
        remote_serve(stream->peer, stream);
    stream->has_ended = true;
    alert(stream);
}

bool network_receive(struct stream *stream, const char *end, struct span *bytes)
{
    for (;;) {
        const char *start = text_span(&stream->sent).data + stream->taken;
        const char *found = memmem(start, stream->sent.length - stream->taken, end, strlen(end));
        if (found != NULL) {
            *bytes = (struct span){start, found + strlen(end) - start};
            stream->taken += bytes->length;
            return true;
        }
        text_drop(&stream->sent, stream->taken);
        stream->taken = 0;
        stream->room = stream->capacity;
        if (stream->is_blocked)
            alert(stream);
        for (size_t seen = stream->sent.length; stream->sent.length == seen;) {
            if (network_is_closed(stream))
                return false;
            fiber_wait(fiber_now() + 10 * SECOND);
        }
        fiber_sleep(plan.peers[stream->peer].latency);
    }
}

void network_send(struct stream *stream, const char *format, ...)
{
    char line[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    trace("%s says to %d: %s", plan.peers[stream->peer].name, stream->process->pid, line);
    text_format(&stream->replies, "%s\r\n", line);
    alert(stream);
}

/* ---- The product's end ---- */

static void tell_owner(void *argument)
{
    struct stream *stream = argument;
    if (stream->state == REFUSED) {
        stream->events->failed(stream->owner);
    } else if (stream->state == CONNECTED) {
        stream->state = OPEN;
        stream->facts = (struct stream_facts){
            .address = "192.0.2.1:119", .address_index = 0, .address_count = 1};
        alert(stream);
        stream->events->opened(stream->owner);
    } else if (stream->is_blocked && stream->room > 0) {
        stream->is_blocked = false;
        alert(stream);
        stream->events->writable(stream->owner);
    } else if (!stream->is_paused && (stream->replies.length > 0 || stream->has_ended)) {
        alert(stream);
        stream->events->readable(stream->owner);
    }
}

struct stream *stream_open(const struct peer_settings *settings, unsigned first_address,
                           const struct stream_events *events, void *owner)
{
    struct stream *stream = memory_zeroed(sizeof *stream);
    (void)first_address;
    *stream = (struct stream){settings->name[0] - 'a',
                              CONNECTING,
                              fiber_process(),
                              events,
                              owner,
                              timer_new(tell_owner, stream),
                              {.address = ""},
                              .capacity = ONE_OF(3000, 100000)};
    stream->room = stream->capacity;
    stream->far_end = fiber_start(NULL, run_far_end, stream);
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
    stream->state = CLOSED;
    timer_free(stream->timer);
    fiber_wake(stream->far_end);
}

void stream_pause_reading(struct stream *stream, bool is_paused)
{
    stream->is_paused = is_paused;
    alert(stream);
}

ssize_t stream_read(struct stream *stream, char *buffer, size_t size)
{
    size = smaller(size, chance(95) ? stream->replies.length : (stream->replies.length + 1) / 2);
    if (size == 0)
        return stream->has_ended ? 0 : -EAGAIN;
    memcpy(buffer, stream->replies.data, size);
    text_drop(&stream->replies, size);
    return (ssize_t)size;
}

ssize_t stream_write(struct stream *stream, const struct iovec *parts, int count)
{
    size_t written = 0;
    if (stream->has_ended)
        return -EPIPE;
    for (int i = 0; i < count; i++) {
        size_t size = smaller(parts[i].iov_len, stream->room);
        text_add(&stream->sent, parts[i].iov_base, size);
        stream->room -= size;
        stream->is_blocked |= size < parts[i].iov_len;
        written += size;
    }
    fiber_wake(stream->far_end);
    return (ssize_t)written;
}

size_t stream_write_size(const struct stream *stream)
{
    return 2 * stream->capacity;
}

const char *stream_error(const struct stream *stream)
{
    return stream->state == REFUSED ? "Connection refused" : "Broken pipe";
}

const struct stream_facts *stream_facts(const struct stream *stream)
{
    return &stream->facts;
}

void stream_start_tls(struct stream *stream)
{
    fail("peer %d has no TLS", stream->peer);
}

void stream_start_compression(struct stream *stream, enum compression kind, struct span unread)
{
    (void)kind, (void)unread;
    fail("peer %d has no compression", stream->peer);
}

void tls_forget_files(void)
{
}

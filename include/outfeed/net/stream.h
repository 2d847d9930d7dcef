/* A byte stream to a peer: look-up, connect, and an optional proxy, TLS and compression. Nothing
 * here blocks, and nothing here knows NNTP. Time-outs are the owner's business. */
#ifndef OUTFEED_NET_STREAM_H
#define OUTFEED_NET_STREAM_H

#include "outfeed/config/settings.h"

#include <sys/types.h>
#include <sys/uio.h>

struct stream;

/* Called from the loop, never from inside a stream_*() call. Each may close the stream. */
struct stream_events {
    /* Connected, with the handshake done for implicit TLS; again after stream_start_tls(). */
    void (*opened)(void *owner);
    /* There may be bytes to read, or the end. Recurs while there are. */
    void (*readable)(void *owner);
    /* Once, after a write that was not taken whole. */
    void (*writable)(void *owner);
    /* A look-up, connect, handshake or delayed write failed: see stream_error(). */
    void (*failed)(void *owner);
};

/* Looks the peer's name up afresh and races its addresses (RFC 8305), starting with address number
 * `first_address`, modulo their count. The settings are not used after this returns. */
struct stream *stream_open(const struct peer_settings *settings, unsigned first_address,
                           const struct stream_events *events, void *owner);

/* Passes the stream to a new owner. */
void stream_hand_over(struct stream *stream, const struct stream_events *events, void *owner);

/* Closes at once, in any state. No event follows. */
void stream_close(struct stream *stream);

/* While it is paused, bytes that come do not call `readable`, and the owner must read unasked. */
void stream_pause_reading(struct stream *stream, bool is_paused);

/* Returns the count read, 0 at the end, -EAGAIN, or another -errno: see stream_error(). A count
 * below `size` means that the caller may wait for the next `readable`. */
ssize_t stream_read(struct stream *stream, char *buffer, size_t size);

/* Takes as many bytes as it can, perhaps none, and returns that count or -errno. What it has taken
 * it sends and flushes by itself. A plain stream copies nothing and makes one system call. */
ssize_t stream_write(struct stream *stream, const struct iovec *parts, int count);

/* The most that one write can take. */
size_t stream_write_size(const struct stream *stream);

/* Starts TLS after STARTTLS. The owner must discard what it has read and not yet parsed. */
void stream_start_tls(struct stream *stream);

/* Compresses from here on: both ways in raw deflate, or for Diablo what we send, in zlib format.
 * `unread` is what the owner has read past the reply that agreed to it; for COMPRESSION_DEFLATE the
 * stream takes those bytes back and inflates them. */
void stream_start_compression(struct stream *stream, enum compression kind, struct span unread);

/* Why it failed, in words for the operator, such as "the certificate expired on 2026-01-31". */
const char *stream_error(const struct stream *stream);

struct stream_facts {
    const char *address;           /* "192.0.2.1:119" or "[2001:db8::1]:119"; "" until connected */
    unsigned address_index;        /* its number, on the scale of `first_address` */
    unsigned address_count;        /* how many addresses the name has */
    bool is_proxied, awaits_proxy; /* the address is then the proxy's */
    const char *security; /* such as "TLSv1.3 TLS_AES_128_GCM_SHA256"; NULL in plain text */
    bool has_own_fault;   /* it has failed for a file, socket or proxy of ours */
    bool compressed;
    uint64_t bytes_before_compression; /* sent since compression began */
    uint64_t bytes_after_compression;
};

/* Valid until the stream is closed. */
const struct stream_facts *stream_facts(const struct stream *stream);

#endif

/* Writes a connection's commands, and has the articles read that the peer has asked for. */
#ifndef OUTFEED_CONNECTION_SENDER_H
#define OUTFEED_CONNECTION_SENDER_H

#include "outfeed/connection/exchange.h"
#include "outfeed/net/stream.h"

/* What keeps it from writing. */
enum sender_wait {
    WAITING_FOR_NOTHING,
    WAITING_FOR_TURN, /* it could write on, but others must have the loop too */
    WAITING_FOR_SOCKET,
};

/* Starts zeroed but for `exchange` and `stream`. Other files only read them. */
struct sender {
    struct exchange *exchange;
    struct stream *stream;
    enum sender_wait wait;
    struct rate_booking booking;
    bool is_at_max_rate; /* so a wider window would only put more ahead of live articles */
    int64_t progressed;  /* when it last wrote with no reply to wait for */
    /* Since the command that is being timed was queued. */
    bool waited_for_spool, waited_for_peer;

    /* Of the entry whose article holds up the rest. */
    int64_t awaited_position, awaited_since;
    enum entry_home awaited_home;
};

/* The stream takes bytes again. */
void sender_unblock(struct sender *sender);

enum sender_result {
    SENDER_OK,
    SENDER_STREAM_FAILED,
    SENDER_STRANDED, /* an article that was promised or begun cannot be had: only a close helps */
};

/* Writes until it must wait, or has had its share of the loop. */
enum sender_result sender_run(struct sender *sender, int64_t now);

#endif

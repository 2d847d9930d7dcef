/* Writes a connection's commands, reading each article only when its turn has come. */
#ifndef OUTFEED_FEED_SENDER_H
#define OUTFEED_FEED_SENDER_H

#include "outfeed/feed/connection.h"

enum sender_result {
    SENDER_OK,
    SENDER_STREAM_FAILED,
    SENDER_STRANDED, /* an article that was promised or begun cannot be had: only a close helps */
};

/* Writes until it must wait, or has had its share of the loop. */
enum sender_result sender_run(struct connection *connection, int64_t now);

#endif

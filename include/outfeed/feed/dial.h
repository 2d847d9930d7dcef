/* Opens a stream to a peer and takes it through the handshake. The daemon and `ctloutfeed probe`
 * share this, so a probe meets just what the daemon would. */
#ifndef OUTFEED_FEED_DIAL_H
#define OUTFEED_FEED_DIAL_H

#include "outfeed/net/stream.h"
#include "outfeed/nntp/handshake.h"

struct dial;

enum dial_news {
    DIAL_STEP_DONE,
    DIAL_STEP_DECLINED, /* it goes on, but not as configured */
    DIAL_FAILED,
    DIAL_READY,
};

struct dial_report {
    enum dial_news news;
    const char *step; /* such as "address" or "login" */
    const char *text;
    const struct stream_facts *facts;

    /* With DIAL_READY. The stream is the owner's. */
    struct stream *stream;
    struct terms terms;
};

/* Calls `report` from the loop for each step. After DIAL_FAILED or DIAL_READY the dial is gone. The
 * settings must last as long as the dial. */
struct dial *dial_start(const struct peer_settings *settings, unsigned first_address,
                        void (*report)(void *owner, const struct dial_report *report), void *owner);

/* Goes on under settings that describe the same connection. */
void dial_rebind(struct dial *dial, const struct peer_settings *settings);

/* The step that it is at. */
const char *dial_step(const struct dial *dial);

void dial_cancel(struct dial *dial);

#endif

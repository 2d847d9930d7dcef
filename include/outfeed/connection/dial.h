/* Opens a stream to a peer and takes it through the handshake. The daemon and `ctloutfeed probe`
 * share this, so a probe meets just what the daemon would. */
#ifndef OUTFEED_CONNECTION_DIAL_H
#define OUTFEED_CONNECTION_DIAL_H

#include "outfeed/net/stream.h"
#include "outfeed/nntp/handshake.h"

/* What earlier dials have taught about a peer. Starts zeroed. */
struct dial_plan {
    unsigned first_address, addresses_tried;
    unsigned char failures[HANDSHAKE_STEPS]; /* at each optional step */
    int64_t learnt;
};

struct dial;

enum dial_news {
    DIAL_STEP_DONE,
    DIAL_STEP_DECLINED, /* it goes on, but not as configured */
    DIAL_FAILED,
    DIAL_READY,
};

static inline bool dial_is_over(enum dial_news news)
{
    return news == DIAL_FAILED || news == DIAL_READY;
}

struct dial_report {
    enum dial_news news;
    const char *step; /* such as "address" or "login" */
    const char *text;
    const struct stream_facts *facts;
    enum handshake_step handshake_step;

    /* With DIAL_READY. The stream is the owner's. */
    struct stream *stream;
    struct terms terms;
};

/* Calls `report` from the loop for each step. After DIAL_FAILED or DIAL_READY the dial is gone. The
 * settings must last as long as the dial. */
struct dial *dial_start(const struct peer_settings *settings, const struct dial_plan *plan,
                        void (*report)(void *owner, const struct dial_report *report), void *owner);

/* Learns from DIAL_FAILED. Returns whether another dial is worth making at once: without an
 * optional step that the peer trips over, or to its next address. */
bool dial_plan_note_failure(struct dial_plan *plan, const struct dial_report *report);

/* The same for an address that got through the handshake and then took nothing. */
bool dial_plan_pass_over(struct dial_plan *plan, const struct stream_facts *facts);

/* The address has proved itself, and is tried first from now on. */
void dial_plan_note_success(struct dial_plan *plan, const struct stream_facts *facts);

/* Goes on under settings that describe the same connection. */
void dial_rebind(struct dial *dial, const struct peer_settings *settings);

/* The step that it is at. */
const char *dial_step(const struct dial *dial);

/* What to say if the time runs out now. */
const char *dial_explain_silence(const struct dial *dial);

void dial_cancel(struct dial *dial);

#endif

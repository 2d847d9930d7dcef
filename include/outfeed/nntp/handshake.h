/* From the greeting to the first offer: STARTTLS, CAPABILITIES, AUTHINFO, the modes, COMPRESS. */
#ifndef OUTFEED_NNTP_HANDSHAKE_H
#define OUTFEED_NNTP_HANDSHAKE_H

#include "outfeed/config/settings.h"
#include "outfeed/nntp/reply.h"
#include "outfeed/nntp/rules.h"

/* In the order in which they are taken. */
enum handshake_step {
    STEP_GREETING,
    STEP_READER,
    STEP_STARTTLS,
    STEP_CAPABILITIES,
    STEP_CAPABILITY_LIST,
    STEP_USER,
    STEP_PASS,
    STEP_READER_AGAIN, /* where it has wanted TLS or a login first */
    STEP_STREAM,
    STEP_HEADFEED,
    STEP_COMPRESS,
    STEP_DONE,
    HANDSHAKE_STEPS,
};

/* What was agreed. */
struct terms {
    enum way way;
    bool header_only;
    bool reader; /* a server for readers, such as nnrpd, has answered a feeder */
};

/* Starts zeroed. */
struct handshake {
    enum handshake_step step;
    struct terms terms;
    unsigned left_out; /* a bit for each optional step that is not to be taken */
    int capability_lines;
    bool greets_readers, lists_reader, puts_reader_off;
};

enum handshake_result {
    HANDSHAKE_LISTEN,   /* the reply goes on */
    HANDSHAKE_GO_ON,    /* send the next command */
    HANDSHAKE_DECLINED, /* likewise, but the operator should be told */
    HANDSHAKE_SECURE,   /* start TLS, then go on */
    HANDSHAKE_COMPRESS, /* start compressing, then go on */
    HANDSHAKE_FAILED,
};

/* Takes a reply and moves to the next step. Adds to `note`, in words, what the reply means. */
enum handshake_result handshake_reply(struct handshake *handshake,
                                      const struct peer_settings *settings,
                                      const struct reply *reply, struct text *note);

/* Adds the command line of the current step. */
void handshake_command(const struct handshake *handshake, const struct peer_settings *settings,
                       struct text *out);

/* Whether a peer can be fed without that step. */
bool handshake_step_is_optional(enum handshake_step step);

/* Such as "greeting" or "login". */
const char *handshake_step_name(enum handshake_step step);

#endif

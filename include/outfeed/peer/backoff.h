/* When a peer may be dialled again, and what last went wrong with it. */
#ifndef OUTFEED_PEER_BACKOFF_H
#define OUTFEED_PEER_BACKOFF_H

#include "outfeed/base/quota.h"
#include "outfeed/peer/context.h"

/* innreport knows a line with the word "remote" as one of innfeed's about a peer, and so keeps it
 * out of the daily mail's unknown entries. */
#define REMOTE_FAULT " (a remote fault)"

enum blame {
    BLAME_PEER,
    BLAME_US,
};

/* Starts zeroed but for its context. Other files only read these fields. */
struct backoff {
    const struct peer_context *context;
    unsigned failures; /* since the last verdict */
    int64_t retry_at;
    int64_t ceiling_until; /* the peer took no further connection; don't ask before this */
    struct quota dials;

    char *last_error;
    int64_t last_error_time;
    int64_t failing_since;
    bool has_connected, has_recovered; /* since the last error */
};

void backoff_free(struct backoff *backoff);

/* Logs trouble, and keeps it for the status. */
void backoff_note_trouble(struct backoff *backoff, const char *cause, enum blame blame);

/* The same for a dial or a connection that has failed, which delays the next. */
void backoff_note_failure(struct backoff *backoff, const char *cause, enum blame blame);

/* A further connection has been turned down, while others work. */
void backoff_note_ceiling(struct backoff *backoff);

void backoff_note_connection(struct backoff *backoff);
void backoff_note_verdict(struct backoff *backoff);

/* Cuts the wait short. */
void backoff_forgive(struct backoff *backoff);

/* Whether a dial may begin now, which is then counted. If not, the peer is woken when one may. */
bool backoff_take_dial(struct backoff *backoff, bool has_connection, int64_t connection_limit,
                       int64_t now);

#endif

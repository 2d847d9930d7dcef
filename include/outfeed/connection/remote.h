/* What all connections to one peer share. */
#ifndef OUTFEED_CONNECTION_REMOTE_H
#define OUTFEED_CONNECTION_REMOTE_H

#include "outfeed/config/settings.h"
#include "outfeed/connection/breaks.h"
#include "outfeed/connection/counts.h"
#include "outfeed/connection/evidence.h"
#include "outfeed/connection/rate_limit.h"
#include "outfeed/spool/loader.h"

/* The owner of the connections keeps these up to date. */
struct remote_setup {
    const char *name;
    const struct peer_settings *settings;
    size_t article_memory; /* 0 where it is not set */
    int directory;         /* of the backlog */
    bool trace;
    struct loader_client *loader;
    struct counts *totals; /* to which connections add all that is no outcome */
};

/* Starts zeroed but for its setup. */
struct remote {
    const struct remote_setup *setup;
    struct evidence offers, articles;
    struct breaks breaks;
    bool reads_first; /* with IHAVE, an article is read before it is offered */

    bool is_lockstep;  /* in strict order, it gets one article at a time */
    unsigned wordless; /* recent rejections with no reason */
    int64_t next_sample;
    struct rate_limit rate_limit;
};

/* IHAVE has no way to take an offer back. From now on, articles are read before they are offered.
 */
void remote_read_first(struct remote *remote);

/* It has put a TAKETHIS off, which RFC 4644 does not allow, or has answered CHECKs out of turn.
 * Then an article that is sent behind another could be stored ahead of it. */
void remote_go_lockstep(struct remote *remote);

/* innd gives its reason for a rejection only to IHAVE. So while rejections run high and have none,
 * an article is offered that way now and then. A sample that gets no proper answer is the last. */
void remote_note_transfer(struct remote *remote, bool is_wordless_rejection);
bool remote_wants_sample(const struct remote *remote);
void remote_begin_sample(struct remote *remote);
void remote_end_sample(struct remote *remote, bool has_taught, int64_t now);

#endif

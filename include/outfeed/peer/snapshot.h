/* How a peer is doing, for those who report on it. */
#ifndef OUTFEED_PEER_SNAPSHOT_H
#define OUTFEED_PEER_SNAPSHOT_H

#include "outfeed/peer/rejections.h"
#include "outfeed/peer/statistics.h"
#include "outfeed/queue/backlog.h"

enum peer_state {
    PEER_UNCONFIGURED,
    PEER_PAUSED,
    PEER_QUEUE_ONLY,
    PEER_WAITING, /* for another process to hand over */
    PEER_DOWN,
    PEER_CONNECTING,
    PEER_IDLE,
    PEER_DEFERRING, /* it defers everything, and its offers are throttled */
    PEER_FEEDING,
    PEER_STATES,
};

const char *peer_state_name(enum peer_state state);

/* Whether the operator or the configuration keeps the peer from being fed. */
bool peer_state_is_held(enum peer_state state);

/* Whether outfeed tries to feed the peer, and whether it does so with no sign that the peer is
 * down. */
bool peer_state_may_send(enum peer_state state);
bool peer_state_is_up(enum peer_state state);

struct pending {
    int64_t count;
    int64_t in_memory;
    int64_t oldest; /* arrival time, or NEVER */
    struct backlog_totals backlog;
};

/* Its pointers are valid until the loop runs again. */
struct peer_snapshot {
    const char *name;
    const struct peer_settings *settings;
    enum peer_state state;
    struct pending pending;
    const struct counts *counts;
    const struct delays *delays;
    struct rates rates;
    size_t connections;
    bool trace;

    const char *pause_reason; /* or NULL */
    const char *last_error;   /* likewise */
    int64_t last_error_time, retry_at, failing_since, deferring_since;
    bool has_recovered;
    struct rejections rejections;
    const struct recorder *recorder; /* which has its day */

    /* What else entries may be waiting for. */
    int64_t last_deferral, last_unreadable, last_break, predecessor_since; /* or 0 */
    const char *unreadable_cause, *breaking_id;
    int backlog_error;
    bool is_claimed, is_starting, is_held, is_in_refuge;
};

/* Whether entries wait because their articles cannot be read. */
bool snapshot_is_unreadable(const struct peer_snapshot *peer, int64_t now);

/* Whether entries wait for an earlier process that should long have ended. */
bool snapshot_is_blocked(const struct peer_snapshot *peer, int64_t now);

/* Adds, in words, why entries are pending and not on their way. Adds nothing if none are. */
void snapshot_explain(const struct peer_snapshot *peer, int64_t now, struct text *out);

#endif

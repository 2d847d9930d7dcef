/* A peer feed: one peer's entries in memory, which of them goes next, and how each one ends. */
#ifndef OUTFEED_FEED_PEER_H
#define OUTFEED_FEED_PEER_H

#include "outfeed/feed/master.h"
#include "outfeed/feed/pool.h"
#include "outfeed/feed/statistics.h"
#include "outfeed/queue/backlog.h"

#define PEER_PAUSED_SUFFIX ".paused"

enum peer_state {
    PEER_UNCONFIGURED,
    PEER_PAUSED,
    PEER_QUEUE_ONLY,
    PEER_WAITING, /* for another process to hand over */
    PEER_DOWN,
    PEER_CONNECTING,
    PEER_IDLE,
    PEER_DEFERRING, /* it defers everything, and is probed with one offer at a time */
    PEER_FEEDING,
};

/* Other folders only read these fields. */
struct peer {
    TAILQ_ENTRY(peer) link;
    struct master *master;
    char *name;
    const struct peer_settings *settings; /* never NULL */
    struct timer *timer;
    bool woken;   /* it is on the master's list */
    int64_t line; /* the last one that named it */

    struct backlog *backlog;
    struct ring live;     /* from the input, in the journal's order */
    struct ring retry;    /* back from a connection, and the first to go again */
    struct ring deferred; /* on their way to a .D file */
    unsigned turn;        /* for the backlog's share of the offers */
    bool has_work;        /* when it last ran, an entry was left waiting for a connection */

    int64_t last_answer; /* when it last answered an offer properly */
    unsigned unread_in_a_row;
    int64_t resting_until; /* while articles cannot be read, offers are made slowly */
    unsigned deferrals_in_a_row;
    int64_t probe_interval, next_probe;
    int64_t flushed; /* entries that were deferred before this are due */

    char *pause_reason;
    bool pause_file_is_wrong; /* it could not be written or removed */
    bool trace;
    struct pool pool;
    struct counts counts;
    struct delays delays;
    struct statistics statistics;
};

struct peer *peer_new(struct master *master, struct span name);
void peer_free(struct peer *peer);

/* NULL is for a peer that the configuration does not have. */
void peer_configure(struct peer *peer, const struct peer_settings *settings);
bool peer_is_configured(const struct peer *peer);

enum peer_state peer_state(const struct peer *peer);
const char *peer_state_name(enum peer_state state);

/* Whether articles must arrive strictly in order. */
bool peer_is_ordered(const struct peer *peer);

/* Hands out work, writes, and opens or closes connections. It may end any connection. */
void peer_run(struct peer *peer);

/* Has the loop call peer_run() no later than `when`; 0 is at once. */
void peer_wake(struct peer *peer, int64_t when);

/* Each of these takes over a reference to the entry. */
void peer_receive(struct peer *peer, struct entry *entry);
void peer_requeue(struct peer *peer, struct entry *entry);
void peer_settle(struct peer *peer, struct entry *entry, enum count outcome, int64_t now);

/* The peer has asked for it to be offered later. */
void peer_defer(struct peer *peer, struct entry *entry, int64_t now);

/* It cannot be read now. */
void peer_postpone(struct peer *peer, struct entry *entry, int64_t now);

/* About when the peer last deferred it. */
int64_t peer_deferred_at(const struct peer *peer, const struct entry *entry);

/* Whether an entry from the backlog need not wait for its time: the clock has been set back since
 * it was deferred, or the operator has asked for a retry. */
bool peer_waives_wait(const struct peer *peer, const struct entry *entry, int64_t now);

/* A pause is kept in a file, and so outlives the process. NULL ends it. Returns 0 or -errno. */
int peer_set_pause(struct peer *peer, const char *reason);
void peer_load_pause(struct peer *peer);

/* Reconnects, and stops waiting for back-off and for deferred entries. */
void peer_retry_now(struct peer *peer);

/* Settles all that is pending as dropped, and returns how much that was. */
int64_t peer_drop_all(struct peer *peer);

/* Calls `visit` with each entry that it holds, but for those in the live queue. */
void peer_visit_taken(const struct peer *peer,
                      void (*visit)(void *owner, const struct entry *entry), void *owner);

struct pending {
    int64_t count;
    int64_t in_memory;
    int64_t oldest; /* arrival time, or NEVER */
    struct backlog_totals backlog;
};

struct pending peer_pending(const struct peer *peer);

#endif

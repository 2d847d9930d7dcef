/* The master feed: puts the peers, the journal, the fan-out and the commits together. */
#ifndef OUTFEED_MASTER_MASTER_H
#define OUTFEED_MASTER_MASTER_H

#include "outfeed/master/fanout.h"
#include "outfeed/queue/writer.h"

/* What the next worker can read again, of the lines that this one has read. */
enum replay {
    REPLAY_NOTHING, /* a channel */
    REPLAY_LIKELY,  /* a file that others rotate */
    REPLAY_CERTAIN,
};

struct master_setup {
    struct store *store; /* borrowed */
    struct writer writer;
    enum replay replay;
    bool only_configured; /* as for roster_new() */
    bool is_in_refuge;
    const char *instance;
    struct crash_record *crash_record; /* as for loader_new() */
};

struct master;

/* The settings are borrowed. Sends nothing before master_start(). */
struct master *master_new(const struct master_setup *setup, struct settings *settings);
void master_start(struct master *master, bool all_connections);

/* Switches to new settings; the old ones may be freed afterwards. */
void master_configure(struct master *master, struct settings *settings);

/* In PHASE_FINISHING and PHASE_CLOSED, it saves what no connection holds. */
void master_enter(struct master *master, enum phase phase);

/* These set the services' fields. */
void master_set_order_known(struct master *master, bool is_known);
void master_set_predecessor(struct master *master, bool is_there);
void master_set_yielding(struct master *master, bool yields);

/* Whether it has entries that must go to a backlog: they are in no file, or fill the memory. */
bool master_must_save(const struct master *master);

/* Begins to write the record and the day, as they are now. Returns recorder_write()'s number. */
uint64_t master_write_record(struct master *master);

/* Whether a peer is down or held, or its articles have waited for over a minute. */
bool master_has_lagging_peer(struct master *master);

/* Writes a line with each peer's backlog, if any has one. innreport does not know it, and so puts
 * it into the daily mail. */
void master_log_backlog(struct master *master);

/* Writes the last lines of statistics. */
void master_log_end(struct master *master);

/* Blocks until its helper threads have ended, but for those that hang in the spool. Returns as
 * loader_free() does. */
bool master_free(struct master *master);

const struct peer_services *master_services(const struct master *master);
struct roster *master_roster(const struct master *master);
struct fanout *master_fanout(const struct master *master);
struct committer *master_committer(const struct master *master);

struct master_snapshot {
    int64_t started, lines, malformed;
    const char *directory;
    int disk_error;
    int64_t disk_free;
    bool has_unsaved;
    size_t queue_memory, article_memory;
    const struct loader *loader;
};

struct master_snapshot master_snapshot(const struct master *master);

#endif

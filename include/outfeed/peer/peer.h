/* A peer feed: puts one peer's queues and connections together, and decides what it is doing. */
#ifndef OUTFEED_PEER_PEER_H
#define OUTFEED_PEER_PEER_H

#include "outfeed/connection/connection.h"
#include "outfeed/peer/drop.h"
#include "outfeed/peer/snapshot.h"

struct peer;

/* The services are borrowed. So are the settings, until it is next configured: at first it has
 * those of a peer that is not in the configuration. */
struct peer *peer_new(const struct peer_services *services, struct span name,
                      const struct peer_settings *unconfigured);
void peer_free(struct peer *peer);

/* Without `is_configured`, its backlog is let go once all that was read from it is safe. */
void peer_configure(struct peer *peer, const struct peer_settings *settings, bool is_configured);

const char *peer_name(const struct peer *peer);
bool peer_is_configured(const struct peer *peer);
bool peer_is_ordered(const struct peer *peer);
bool peer_is_connected(const struct peer *peer);
enum peer_state peer_state(const struct peer *peer);

/* ---- Feeding ---- */

/* Takes over a reference to an entry from the journal or a source. Returns whether it is the first
 * since the peer last ran. */
bool peer_receive(struct peer *peer, struct entry *entry);

/* Hands out work, writes, and opens or closes connections. */
void peer_run(struct peer *peer);

/* More entries are about to come, so it makes no offers until peer_take_news(). */
void peer_await_more(struct peer *peer);

/* Saves the received entries that came from a source, and runs. With `is_on_beat`, the caller will
 * call this or peer_miss_beat() within a few milliseconds. */
void peer_take_news(struct peer *peer, bool is_on_beat);

/* Unless it has received entries since, it waits for the beat no longer. */
void peer_miss_beat(struct peer *peer);

/* Has the loop call peer_run() soon. */
void peer_wake(struct peer *peer);

/* Call it when the services have another phase. */
void peer_enter_phase(struct peer *peer);

/* Whether it has something to do before a stop. With `patient`, so it has while it waits for a
 * deferral, a delay or the first few attempts to connect. */
bool peer_is_busy(struct peer *peer, bool patient);

/* Whether an offer awaits its reply, or a rejection has yet to stand. */
bool peer_awaits_verdicts(struct peer *peer);

/* ---- Keeping its entries safe ---- */

/* At each tick: saves what should not stay in memory, applies the limits, takes statistics. */
void peer_tick(struct peer *peer, int64_t now);

/* Call it for a peer that has been taken off the services' list. Unless it can do without ticks,
 * commits and the ends of scans for now, it puts itself back. */
void peer_doze(struct peer *peer);

/* For one that is awake: false if it only waits for the other server or the operator. */
bool peer_needs_ticks(const struct peer *peer);

/* When the oldest entry in its memory arrived, or NEVER. */
int64_t peer_oldest_in_memory(struct peer *peer);

/* Tells the journal and the backlog what it holds, for the next commit. */
void peer_commit(struct peer *peer);
void peer_end_commit(struct peer *peer);

/* The entries that peer_spill() could move from memory to the backlog, and their queues' bytes. */
size_t peer_spillable(const struct peer *peer);
size_t peer_queue_memory(const struct peer *peer);
void peer_spill(struct peer *peer);

/* Whether an entry in its memory may be in no file. */
bool peer_has_unsaved(struct peer *peer);

/* ---- Its files ---- */

/* Whether it should be reading its backlog, and is not. With `eagerly`, even an empty one. */
bool peer_wants_claim(const struct peer *peer, bool eagerly);

/* Lets its backlog go at once, if the services say that this worker yields. */
void peer_yield(struct peer *peer);

/* Forgets the entries that are safe in a source, which another worker is to read again. */
void peer_give_back_recovered(struct peer *peer);

/* For claims, scans and adoptions. */
struct backlog *peer_backlog(struct peer *peer);

/* As backlog_notice() and backlog_end_scan(), for its pause as well. */
void peer_notice_pause(struct peer *peer, const char *file_name);
void peer_end_scan(struct peer *peer);

/* ---- The operator ---- */

/* NULL ends a pause. Returns 0 or -errno. */
int peer_set_pause(struct peer *peer, const char *reason);

/* Reconnects, and stops waiting for back-off and for deferred entries. */
void peer_retry_now(struct peer *peer);

void peer_set_trace(struct peer *peer, bool on);

/* Lets a refeed that is held go on. Returns 0 or -errno. */
int peer_resume_refeed(struct peer *peer);

/* As drop_begin(). Returns false if another process has the backlog. It has then put its own
 * entries there, for that one to drop. */
bool peer_begin_drop(struct peer *peer, struct drop_order order);
bool peer_is_dropping(const struct peer *peer);

/* The -errno that has kept the last drop from its end, or 0. */
int peer_drop_error(const struct peer *peer);

/* ---- Reports ---- */

/* Brings its day up to date. */
void peer_report(struct peer *peer, int64_t now);

struct peer_snapshot peer_snapshot(struct peer *peer);
struct connection_snapshot peer_connection(const struct peer *peer, size_t index);
const struct counts *peer_counts(const struct peer *peer);

/* Writes its last lines of statistics. */
void peer_log_end(struct peer *peer);

#endif

/* One peer's entries on disk: .B and .D files to append to, one .R file to read.
 * Any process may append. Only the one that has claimed the backlog reads. */
#ifndef OUTFEED_QUEUE_BACKLOG_H
#define OUTFEED_QUEUE_BACKLOG_H

#include "outfeed/queue/checkpoint.h"
#include "outfeed/queue/entry.h"
#include "outfeed/queue/store.h"

#define BACKLOG_CLAIM "backlog" /* the kind, for store_claim() */

enum backlog_kind {
    BACKLOG_WAITING,  /* .B */
    BACKLOG_DEFERRED, /* .D */
    BACKLOG_READING,  /* .R */
};

struct backlog;

struct backlog *backlog_new(struct store *store, const char *peer);

/* Closes its files and removes none. */
void backlog_free(struct backlog *backlog);

/* Takes the peer's name from a file's, if the file is a .B, .D or .R. */
bool backlog_parse_name(const char *file_name, struct span *peer, enum backlog_kind *kind);

/* Keeps files small enough that a backlog can be held to `limit` bytes; 0 is no limit. */
void backlog_set_limit(struct backlog *backlog, int64_t limit);

/* ---- Writing ---- */

/* Saves the first `count` entries of the queue, and releases each one that it saves. Returns 0, or
 * -errno with the rest left in the queue. They survive a power cut after the next commit. */
int backlog_append(struct backlog *backlog, enum backlog_kind kind, struct ring *queue,
                   size_t count);

/* Turns a batch file on the same file system into the oldest .B file. Returns 0 or -errno. */
int backlog_adopt(struct backlog *backlog, int directory, const char *name);

/* For a backlog that another process reads: closes the files that are a moment old, so that it can
 * have them. */
void backlog_offer_files(struct backlog *backlog, int64_t now);

/* ---- Finding files that others wrote ---- */

/* To bring the backlog up to date, show it each of its files in the directory, and then end. */
void backlog_notice(struct backlog *backlog, const char *file_name);
void backlog_end_scan(struct backlog *backlog);

/* ---- Reading ---- */

/* Becomes the reader, unless another process is. A scan must follow before anything is read. */
bool backlog_claim(struct backlog *backlog);
bool backlog_is_claimed(const struct backlog *backlog);

/* Every entry that was read must have been released, and committed or not, it is read again. */
void backlog_unclaim(struct backlog *backlog);

/* The next entry, which stays the backlog's until backlog_take(). With NULL, `*retry` says when to
 * look again: NEVER while nothing is left or the .R file waits for entries or a commit. A .D file
 * is not opened before it is due. */
struct entry *backlog_peek(struct backlog *backlog, int64_t now, int64_t *retry);
struct entry *backlog_take(struct backlog *backlog);

/* The bytes that the line of the entry just peeked at takes on disk. */
int64_t backlog_peeked_size(const struct backlog *backlog);

/* Makes every .D file due. */
void backlog_hasten(struct backlog *backlog);

/* Ends the caller's hold on an entry of either home that is settled. */
void backlog_release(struct backlog *backlog, struct entry *entry);

/* Whether the .R file has been read to its end and waits to be removed. */
bool backlog_is_turning(const struct backlog *backlog);

/* Whether all that it then still waits for is a commit that has not begun. */
bool backlog_awaits_commit(const struct backlog *backlog);

/* Adds syncs and the checkpoint to the store's next commit. `held` has the positions of all
 * entries taken and not released, and is changed. */
void backlog_commit(struct backlog *backlog, struct mark *held);

/* Removes every file. All entries must have been released. Returns how many were pending. */
int64_t backlog_discard(struct backlog *backlog);

struct backlog_totals {
    int64_t entries;  /* not yet taken */
    int64_t deferred; /* those of them in .D files */
    bool estimated;   /* some files are still being counted */
    int64_t bytes;    /* on disk */
    int64_t unread_bytes;
    int64_t oldest; /* arrival time, or NEVER */
};

struct backlog_totals backlog_totals(const struct backlog *backlog);
bool backlog_is_empty(const struct backlog *backlog);

#endif

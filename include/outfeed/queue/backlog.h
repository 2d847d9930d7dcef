/* One peer's entries on disk: .B and .D files to append to, one .R file to read.
 * Any process may append. Only the one that has claimed the backlog reads. */
#ifndef OUTFEED_QUEUE_BACKLOG_H
#define OUTFEED_QUEUE_BACKLOG_H

#include "outfeed/queue/sieve.h"

#define BACKLOG_CLAIM "backlog" /* the kind, for store_claim() */

struct backlog;

struct backlog *backlog_new(struct store *store, const char *peer);

/* Closes its files and removes none. */
void backlog_free(struct backlog *backlog);

struct backlog_rules {
    int64_t limit;     /* bytes; 0 for none */
    int64_t highwater; /* past which it is cut back to the limit */
    bool ordered;
};

void backlog_set_rules(struct backlog *backlog, struct backlog_rules rules);

/* ---- Writing ---- */

/* Saves the first `count` entries of the queue, and releases each one that it saves. Returns 0, or
 * -errno with the rest left in the queue; -EAGAIN is no fault, and passes with a commit. They
 * survive a power cut after the next commit. */
int backlog_append(struct backlog *backlog, enum backlog_kind kind, struct ring *queue,
                   size_t count);

/* While it is on, appends start no further file, so that they can all be read at one time. */
void backlog_keep_together(struct backlog *backlog, bool on);

/* Turns a batch file on the same file system into the oldest .B file. Returns 0 or -errno. */
int backlog_adopt(struct backlog *backlog, const char *path);

/* For a backlog that another process reads: closes the files whose turn has come, so that it can
 * have them, or with NEVER all of them. */
void backlog_offer_files(struct backlog *backlog, int64_t now);

/* After a failed sync: takes out what has been appended since the last commit that worked, unless
 * the files that it came from are gone, or another process reads it. The backlog is then fit only
 * to be freed. */
bool backlog_may_undo(const struct backlog *backlog);
void backlog_undo(struct backlog *backlog);

/* ---- Finding files that others wrote ---- */

/* After store_begin_scan(), show it each of its files in the directory, and then end. The first
 * returns whether the file was new to it. */
bool backlog_notice(struct backlog *backlog, const char *file_name);
void backlog_end_scan(struct backlog *backlog);

/* ---- Reading ---- */

/* Becomes the reader, unless another process is. A scan must follow before anything is read. */
bool backlog_claim(struct backlog *backlog);
bool backlog_is_claimed(const struct backlog *backlog);

/* Whether it is claimed, and has been scanned since. */
bool backlog_is_ready(const struct backlog *backlog);

/* Every entry that was read must have been released, and committed or not, it is read again. */
void backlog_unclaim(struct backlog *backlog);

/* The next entry, which stays the backlog's until backlog_take(). With NULL, `*retry` says when to
 * look again: NEVER while nothing is left or the .R file waits for entries or a commit. A .D file
 * is not opened before it is due, and an .H file only if `now` is NEVER. */
struct entry *backlog_peek(struct backlog *backlog, int64_t now, int64_t *retry);
struct entry *backlog_take(struct backlog *backlog);

/* Why its files cannot be read now, as -errno; else 0. */
int backlog_error(const struct backlog *backlog);

/* Takes over an entry with HOME_BACKLOG that was taken, and will give it again as its line has it.
 */
void backlog_give_back(struct backlog *backlog, struct entry *entry);

/* How many such entries are out. */
int64_t backlog_taken(const struct backlog *backlog);

/* Sifting is as in sieve.h. It may begin only if backlog_may_sift() says so, and no entry is out.
 * While it goes on, nothing can be read, and the claim must be kept. backlog_stop_sifting() returns
 * how it has ended: 0, or -errno, which is -ECANCELED if it had not. */
bool backlog_may_sift(const struct backlog *backlog);
void backlog_sift(struct backlog *backlog, struct sieve_order order);
bool backlog_is_sifting(const struct backlog *backlog);
int backlog_stop_sifting(struct backlog *backlog);

/* Turns the .H files into .B files. Returns 0 or -errno. */
int backlog_release_held(struct backlog *backlog);

/* Makes every .D file due. */
void backlog_hasten(struct backlog *backlog);

/* Ends the caller's hold on an entry of any home that is settled. */
void backlog_release(struct backlog *backlog, struct entry *entry);

/* Gives another home to an entry of any home, which nobody shares. */
void backlog_move_entry(struct backlog *backlog, struct entry *entry, enum entry_home home,
                        int64_t position);

/* Whether the .R file has been read to its end and waits to be removed. */
bool backlog_awaits_removal(const struct backlog *backlog);

/* Whether all that it then still waits for is a commit that has not begun. */
bool backlog_awaits_commit(const struct backlog *backlog);

/* Lets the .R file be removed without waiting for that commit. A power cut may then lose the
 * entries that were saved again, so use it only where all are being dropped. */
void backlog_waive_commit(struct backlog *backlog);

/* Entries taken from before this position keep the .R file from going, or from shrinking. */
int64_t backlog_pinned_end(const struct backlog *backlog);

/* Adds syncs and the checkpoint to the store's next commit. `held` has the positions of all
 * entries taken and not released, and is changed. */
void backlog_commit(struct backlog *backlog, struct mark *held);

/* ---- Its size; none of these walks the files ---- */

struct backlog_totals {
    int64_t entries;  /* not yet taken */
    int64_t waiting;  /* those of them in .B files */
    int64_t deferred; /* in .D files */
    int64_t held;     /* and in .H files */
    bool estimated;   /* some files are still being counted */
    int64_t bytes;    /* on disk */
    int64_t unread_bytes;
    int64_t taken_bytes; /* 0 but in strict order, where taken entries keep their lines */
};

struct backlog_totals backlog_totals(const struct backlog *backlog);

/* But for .H files. */
bool backlog_is_empty(const struct backlog *backlog);
bool backlog_has_held(const struct backlog *backlog);

/* Whether it is empty, and neither a scan nor a commit would change it. */
bool backlog_is_at_rest(const struct backlog *backlog);

/* When the oldest entry arrived, or NEVER. This one does walk them, after one has gone. */
int64_t backlog_oldest(struct backlog *backlog);

/* Blocks until the helper threads of all backlogs have ended. */
void backlog_finish_tasks(void);

#endif

/* The backlog directory. Any number of processes may use it at once: each appends only to files
 * of its own, and reads and removes only what it has claimed. */
#ifndef OUTFEED_QUEUE_STORE_H
#define OUTFEED_QUEUE_STORE_H

#include "outfeed/base/clock.h"
#include "outfeed/queue/commit.h"

/* Empty: a claim is a lock on one byte of it. Not "*.lock", which news.daily reads pids from. */
#define STORE_CLAIMS "outfeed.claims"
#define STORE_UNREADABLE "outfeed.unreadable"

/* The longest that a change waits for its commit. */
#define TICK_TIME (500 * MILLISECOND)

struct timer;

/* Other files only read these fields. */
struct store {
    char *path;
    int directory;
    int claims;
    int64_t rank; /* among its users */
    uint64_t scans;
    struct timer *scan_timer;

    struct commit gathered;
    bool names_changed; /* so the directory needs a sync */
    bool has_copies;    /* entries have been added to backlogs since the last commit began */
    struct timer *commit_timer, *tick_timer;
    bool expects_tick;
    int64_t last_tick;
    uint64_t commits_begun, commits_ended;
    uint64_t commits_done; /* the last that was carried out in full */

    /* After a failed sync the kernel may have dropped data that it will never complain of again.
     * From then on nothing is checkpointed or removed, and the process should make way for one that
     * recovers from the files. */
    int sync_error;
    bool syncs_again;

    int64_t unreadable_size; /* as far as it is known */
    int write_error;
    int64_t write_failed_at;
    int64_t failing_since; /* while either error is set */
};

/* Creates the directory if need be. Returns 0 or -errno. */
int store_open(const char *path, struct store **store);

/* Adds why a directory cannot be opened so, and returns whether there is any such cause. It changes
 * nothing. */
bool store_explain(const char *path, struct text *cause);

/* As store_open(), but changes nothing and can claim nothing. One that is not there is empty. */
int store_open_read_only(const char *path, struct store **store);

void store_close(struct store *store);

/* For a directory that holds nothing but copies. The first removes its files, but for the claims.
 * The second removes all of it, and closes the store. */
void store_empty_scratch(struct store *store);
void store_remove_scratch(struct store *store);

/* ---- Sharing ---- */

/* Takes a name for this process, unless another holds it. A claim is a kernel lock, so it dies
 * with its process. `kind` keeps the names of different things apart. */
bool store_claim(struct store *store, const char *kind, const char *name);
void store_unclaim(struct store *store, const char *kind, const char *name);
bool store_is_claimed_elsewhere(const struct store *store, const char *kind, const char *name);

/* Takes every claim at once, unless another process has any. */
bool store_claim_all(struct store *store);

/* Whether a worker uses the directory: one of that instance, or with NULL any. And whether one ever
 * has. */
bool store_is_in_use(const char *path, const char *instance);
bool store_exists(const char *path);

/* Makes this process a user, whose rank is that of `parent` among all processes by their age. */
void store_join(struct store *store, int64_t parent, const char *instance);
bool store_has_newer_user(const struct store *store);

/* Call this before the directory is listed to find other processes' files. */
void store_begin_scan(struct store *store);

/* Asks for a scan as soon as one can be made, by making `timer` due. */
void store_request_scan(struct store *store);
void store_set_scan_timer(struct store *store, struct timer *timer);

/* ---- Writing ---- */

/* Creates a file that must not exist, for writing. Returns its descriptor, or -errno. */
int store_create(struct store *store, const char *name);

/* Appends at `size`. Returns 0, or -errno with the file cut back to `size`. */
int store_append(int fd, struct span bytes, int64_t size);

/* Takes appended bytes out again. A failure is logged. */
void store_cut_back(int fd, int64_t size);

/* Entries have been appended to a backlog. Returns the number of the commit that makes them safe.
 */
uint64_t store_note_copies(struct store *store);

/* Adds a line that makes no sense to a file for the operator, of 10 MB at most. */
void store_keep_unreadable(struct store *store, struct span line);

/* A file has been renamed or removed, and the next commit must make that last. */
void store_note_names(struct store *store);

/* Notes how a write to the journal or a backlog went, as 0 or -errno. */
void store_note_write(struct store *store, int result);

/* False for a moment after a write has failed, so that a full disk is not hammered. */
bool store_may_write(const struct store *store);

/* Whether syncs are known to work. The first commit makes a trial, as do all after a failure. */
bool store_can_sync(const struct store *store);

/* The -errno of a sync that has failed or of a write that has just failed; else 0. */
int store_error(const struct store *store);

/* For how long there has been such an error, or 0. */
int64_t store_time_failing(const struct store *store);

/* ---- Commits ---- */

/* Where to add steps to the next commit. */
struct commit *store_next_commit(struct store *store);

/* What has been written by now is safe once store_is_safe() says so of this number. */
uint64_t store_next_commit_number(const struct store *store);
bool store_is_safe(const struct store *store, uint64_t number);

/* Asks for the next commit to begin as soon as it can, by making `hurry` due. */
void store_hurry(struct store *store);

/* Asks for a commit within TICK_TIME, by making `tick` due. Adding a step does that too. */
void store_expect_tick(struct store *store);

/* Makes the tick due now, unless the last was less than TICK_TIME ago. */
void store_tick_early(struct store *store);

/* Call it after each tick, with the time of the next if nothing asks for one. */
void store_end_tick(struct store *store, int64_t next);

void store_set_commit_timers(struct store *store, struct timer *hurry, struct timer *tick);

/* Whether further syncs, each of which holds a descriptor, should wait for the next commit. */
bool store_is_congested(const struct store *store);

/* Whether the next commit would have nothing to do but for the journal. */
bool store_is_at_rest(const struct store *store);

/* Moves what has been gathered to the end of `commit`, for commit_run() and then
 * store_end_commit(). One commit must end before the next begins. */
void store_begin_commit(struct store *store, struct commit *commit);
void store_end_commit(struct store *store, struct commit *commit);

/* For a process with no loop: runs what has been gathered, and blocks. Returns 0 or -errno. */
int store_commit_now(struct store *store);

/* Takes note of the error, if any, of a commit that was run apart from these. */
void store_note_sync(struct store *store, int error);

#endif

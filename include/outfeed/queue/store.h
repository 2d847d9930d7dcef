/* The backlog directory. Any number of processes may use it at once: each appends only to files
 * of its own, and reads and removes only what it has claimed. */
#ifndef OUTFEED_QUEUE_STORE_H
#define OUTFEED_QUEUE_STORE_H

#include "outfeed/queue/commit.h"

struct store {
    char *path;
    int directory;
    int claims;
    int64_t opened; /* since boot */

    struct commit gathered; /* the next commit */
    bool names_changed;     /* so the directory needs a sync */

    /* What is written now is safe once `commits_done` exceeds today's `commits_begun`. */
    uint64_t commits_begun, commits_done;

    /* After a failed sync the kernel may have dropped data that it will never complain of again.
     * From then on nothing is checkpointed or removed, and the process should make way for one that
     * recovers from the files. */
    bool broken;
};

/* Creates the directory if need be. Returns 0 or -errno. */
int store_open(const char *path, struct store **store);

/* The same, but changes nothing and can claim nothing. */
int store_open_to_look(const char *path, struct store **store);

void store_close(struct store *store);

/* Takes a name for this process, unless another holds it. A claim is a kernel lock, so it dies
 * with its process. `kind` keeps the names of different things apart. */
bool store_claim(struct store *store, const char *kind, const char *name);
void store_unclaim(struct store *store, const char *kind, const char *name);
bool store_is_claimed_elsewhere(const struct store *store, const char *kind, const char *name);

/* Whether a process that opened the store after this one still has it open. */
bool store_has_newer_user(const struct store *store);

/* Creates a file that must not exist, for writing. Returns its descriptor, or -errno. */
int store_create(struct store *store, const char *name);

/* Appends at `size`. Returns 0, or -errno with the file cut back to `size`. */
int store_append(int fd, struct span bytes, int64_t size);

/* Moves what has been gathered to `commit`, for commit_run() and then store_end_commit(). One
 * commit must end before the next begins. */
void store_begin_commit(struct store *store, struct commit *commit);
void store_end_commit(struct store *store, struct commit *commit);

/* Takes note of the error, if any, of a commit that was run apart from these. */
void store_note_failure(struct store *store, int error);

#endif

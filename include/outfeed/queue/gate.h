/* The one way in which a file of articles is removed or rewritten, other than by the daemon that
 * sends from it. The caller lists the *originals* that it has read, and writes what it keeps of
 * them to *drafts*. An original goes only if:
 *
 *   - every draft has been synced under its final name,
 *   - every line of it was understood,
 *   - it is the file that was read, and has not grown since, and
 *   - nobody has it open for writing.
 *
 * So whenever the process fails or dies, each line is in an original, in a published draft, or in
 * both. */
#ifndef OUTFEED_QUEUE_GATE_H
#define OUTFEED_QUEUE_GATE_H

#include "outfeed/base/ring.h"
#include "outfeed/base/text.h"

#include <sys/stat.h>

/* A file as it was read. */
struct original {
    const char *path;
    ino_t inode;
    int64_t size;
    int64_t senseless_lines; /* that were not understood, and are in no draft */
    const char *checkpoint;  /* the path of a file that goes with it, or NULL */
};

/* Starts zeroed. Other files only read `error`. */
struct gate {
    struct ring originals, drafts;
    struct text error; /* the first failure, in words that name the file */
};

/* Removes the drafts that have not been published. */
void gate_free(struct gate *gate);

/* Copies the strings. */
void gate_add_original(struct gate *gate, const struct original *original);

/* The gate owns it. `path` is its name until it is published, and any file there is overwritten. A
 * write that fails is reported when it is published. */
struct draft *gate_add_draft(struct gate *gate, const char *path);
void draft_add(struct draft *draft, struct span bytes);

/* Adds the bytes of a file from `start` up to `end`. */
void draft_add_range(struct draft *draft, int fd, int64_t start, int64_t end);

/* Adds a whole file, and lists that as an original. Returns 0 or -errno. */
int gate_copy_original(struct gate *gate, struct draft *draft, const char *path);

/* Each of these returns 0, or -errno with `error` set. */

/* Syncs a draft, and renames it. Where `path` exists it gives -EEXIST and sets no error: the draft
 * may then be added to, and published again. */
int gate_publish(struct gate *gate, struct draft *draft, const char *path);

/* Removes each original that may go. A draft that is empty need not have been published. */
int gate_remove_originals(struct gate *gate);

/* For one original and one draft: the draft takes the original's name and permissions. */
int gate_replace_original(struct gate *gate);

#endif

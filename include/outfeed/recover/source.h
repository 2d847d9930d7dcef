/* Something that is imported: read a little at a time, and then removed. */
#ifndef OUTFEED_RECOVER_SOURCE_H
#define OUTFEED_RECOVER_SOURCE_H

#include "outfeed/input/reader.h"
#include "outfeed/recover/findings.h"

enum source_kind {
    SOURCE_WORKERS, /* lines that other workers have read */
    SOURCE_BATCH,   /* a file of another program's */
};

/* A member of each source. */
struct source {
    enum source_kind kind;

    /* Passes some lines to the fan-out, with HOME_SOURCE. */
    enum reader_progress (*read)(struct source *source);

    /* Have a commit record how far it has been read, and remove it. */
    void (*add_checkpoint)(struct source *source, struct commit *commit);
    void (*add_removal)(struct source *source, struct commit *commit);

    /* Frees it. Returns whether it is gone from the disk. A journal that is not stays claimed, or
     * every worker would import it while syncs fail. */
    bool (*close)(struct source *source);

    char *name;      /* for messages; NULL for none */
    bool is_yielded; /* to a successor, and so not to stay claimed */
};

/* For a journal that has been claimed. NULL, with the claim ended, if it cannot be opened now. */
struct source *source_of_journal(struct fanout *fanout, const struct found_journal *found);

/* NULL if another process has the file, or it cannot be opened now. */
struct source *source_of_file(struct fanout *fanout, const struct found_batch *batch);

/* How the lines of such a file are read. It borrows the batch's strings, and has no fan-out. */
struct route source_route(const struct found_batch *batch);

/* The name of the bookmark for such a file, which is that of the time when it was followed. The
 * caller frees it. */
char *source_bookmark_name(const char *path);

/* Whether we have read a part of it already. */
bool source_is_begun(struct store *store, const char *path);

#endif

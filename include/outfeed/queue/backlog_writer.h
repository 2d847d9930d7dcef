/* Appends to a backlog's .B and .D files. Only the other parts of the backlog use this. */
#ifndef OUTFEED_QUEUE_BACKLOG_WRITER_H
#define OUTFEED_QUEUE_BACKLOG_WRITER_H

#include "outfeed/queue/backlog_files.h"

/* Starts zeroed but for its files. */
struct backlog_writer {
    struct backlog_files *files;
    int64_t file_size; /* past which a file is full, however young; 0 for the usual rule */
    bool ordered;
    struct backlog_file *appending[BACKLOG_KINDS];
    struct ring unsynced; /* files */
    size_t forgotten;     /* since the last commit, which holds their descriptors */
    bool keeps_together;  /* no file counts as full */
    uint64_t last_commit; /* that an append needs */
};

/* Saves the first of `count` entries, or more. Returns how many, or -errno; they stay in the queue.
 * In strict order it gives -EAGAIN while a file that has been left is not yet safe. */
ssize_t backlog_writer_append(struct backlog_writer *writer, enum backlog_kind kind,
                              const struct ring *queue, size_t count);

/* Ends the appending to a file, so that it can be read. */
void backlog_writer_seal(struct backlog_writer *writer, struct backlog_file *file);

/* Takes a file off the list. Unless it `is_gone`, the next commit still syncs it. */
void backlog_writer_forget(struct backlog_writer *writer, struct backlog_file *file, bool is_gone);

/* The file has been replaced by a copy that is safe. */
void backlog_writer_let_go(struct backlog_writer *writer, struct backlog_file *file);

/* Adds syncs to the store's next commit. */
void backlog_writer_commit(struct backlog_writer *writer);

/* Takes out of the files what no commit has made safe. */
void backlog_writer_undo(struct backlog_writer *writer);

#endif

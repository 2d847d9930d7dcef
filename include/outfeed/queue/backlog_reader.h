/* A backlog's .R file: which file becomes it, reading it, and when it may shrink or go. Only the
 * other parts of the backlog use this. */
#ifndef OUTFEED_QUEUE_BACKLOG_READER_H
#define OUTFEED_QUEUE_BACKLOG_READER_H

#include "outfeed/queue/backlog_writer.h"

/* Starts zeroed but for its files and its writer. */
struct backlog_reader {
    struct backlog_files *files;
    struct backlog_writer *writer;

    struct backlog_file *file; /* NULL between files */
    bool read_deferred;        /* it was a .D file */
    struct batch batch;
    int64_t shift; /* an entry's position less its offset, once the file has shrunk */
    struct entry *peeked;
    int64_t taken;        /* and not released */
    uint64_t last_commit; /* that entries need which were saved again */
    bool progressed;      /* since the last checkpoint */
    char *checkpoint;     /* its file's name, while there may be one */

    struct shrink *shrink;
    bool lacks_room; /* for a copy */
    int64_t next_shrink;
    int64_t cut;         /* all before this offset is done with, */
    uint64_t cut_commit; /* once this commit is */
};

/* Returns 0, with `peeked` set if there is an entry, or -errno. May bring `*retry` forward. */
int backlog_reader_peek(struct backlog_reader *reader, int64_t now, int64_t *retry);
struct entry *backlog_reader_take(struct backlog_reader *reader);

/* An entry that was taken needs the file no longer: at once, or with `saved` after a commit. */
void backlog_reader_release(struct backlog_reader *reader, bool saved);

/* Takes over an entry that was taken, and will read it again. */
void backlog_reader_give_back(struct backlog_reader *reader, struct entry *entry);

/* Hands the open file over, with what is left to read of it. No entry may be taken. */
void backlog_reader_surrender(struct backlog_reader *reader, struct batch *batch);

/* Lets the file go without waiting for that commit. Returns whether it was waiting. */
bool backlog_reader_waive_commit(struct backlog_reader *reader);

bool backlog_reader_awaits_removal(const struct backlog_reader *reader);

/* The bytes of the file that have been read. */
int64_t backlog_reader_offset(const struct backlog_reader *reader);

/* As backlog_commit(). The file shrinks if that frees `worthwhile` bytes; NEVER for not at all. */
void backlog_reader_commit(struct backlog_reader *reader, struct mark *held, int64_t worthwhile);

/* Leaves the file and its checkpoint on disk. */
void backlog_reader_close(struct backlog_reader *reader);

#endif

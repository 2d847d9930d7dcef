/* What backlog.c (the files, and writing) and backlog_read.c (the .R file) share. */
#ifndef OUTFEED_QUEUE_BACKLOG_INTERNAL_H
#define OUTFEED_QUEUE_BACKLOG_INTERNAL_H

#include "outfeed/queue/backlog.h"
#include "outfeed/queue/batch.h"
#include "outfeed/queue/line_count.h"

#include <sys/queue.h>

struct backlog_file {
    TAILQ_ENTRY(backlog_file) link;
    char *name;
    enum backlog_kind kind;
    int64_t stamp; /* the suffix, by which files are in order */
    int64_t size;
    struct line_count count;
    int64_t reopened; /* lines before the count's start that a checkpoint left open */
    int64_t oldest;
    int64_t due; /* a .D file is not read earlier */
    bool noticed;

    /* While this process appends to it. */
    int fd;
    int64_t created;
    bool unsynced;
};

struct backlog {
    struct store *store;
    char *peer;
    char *reading_name;
    int64_t limit;
    TAILQ_HEAD(backlog_files, backlog_file) files;
    struct backlog_file *appending[2]; /* by kind */
    bool claimed;
    bool scanned; /* since it was claimed */

    /* The .R file. */
    struct backlog_file *reading;
    bool read_deferred; /* it was a .D file */
    struct batch batch;
    struct entry *peeked;
    int64_t taken;           /* and not released */
    uint64_t commits_needed; /* before entries that were saved again are safe */
    bool progressed;         /* since the last checkpoint */
    bool has_checkpoint;
};

/* Ends the appending to it. */
void backlog_seal_file(struct backlog *backlog, struct backlog_file *file);

/* Takes a file off the list, and leaves it on disk. */
void backlog_forget_file(struct backlog *backlog, struct backlog_file *file);
void backlog_forget_all(struct backlog *backlog);

/* Counts the lines that `batch`, newly opened on the file, has before it. */
void backlog_count_file(struct backlog *backlog, struct backlog_file *file, struct batch *batch);

void backlog_close_reader(struct backlog *backlog);

#endif

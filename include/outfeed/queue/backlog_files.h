/* The list of one peer's backlog files, oldest first, and what they hold together. Only the other
 * parts of the backlog use this. */
#ifndef OUTFEED_QUEUE_BACKLOG_FILES_H
#define OUTFEED_QUEUE_BACKLOG_FILES_H

#include "outfeed/base/list.h"
#include "outfeed/queue/batch.h"
#include "outfeed/queue/line_count.h"
#include "outfeed/queue/store.h"

#include <sys/types.h>

enum backlog_kind {
    BACKLOG_WAITING,  /* .B */
    BACKLOG_DEFERRED, /* .D */
    BACKLOG_HELD,     /* .H: not to be sent until the operator says so */
    BACKLOG_READING,  /* .R */
    BACKLOG_KINDS,
};

/* The kinds that are appended to: all but the .R file. */
enum {
    BACKLOG_QUEUED_KINDS = 3
};
extern const enum backlog_kind backlog_queued_kinds[BACKLOG_QUEUED_KINDS];

struct backlog_file {
    struct link link;
    char *name;
    enum backlog_kind kind;
    int64_t stamp; /* the suffix, by which files are in order */
    int64_t size;
    struct line_count count;
    int64_t oldest;
    int64_t due;   /* a .D file is not read earlier */
    uint64_t seen; /* the last scan that cannot have missed it */

    /* backlog_writer.c's, for a file that this process made. */
    struct written {
        int64_t created; /* 0 for any other file */
        int fd;          /* while it is appended to, or waits for a sync */
        bool unsynced;
        ino_t inode;
        int64_t safe_size;
        int64_t syncing_size; /* which the commit `syncing` makes safe */
        uint64_t syncing;
    } written;
};

struct backlog_files {
    struct store *store;
    char *peer;
    struct list of_kind[BACKLOG_KINDS];
    struct table by_name;
    size_t held_count;
    int64_t bytes;
    struct line_total lines[BACKLOG_KINDS];
    int64_t oldest; /* or 0 while it is not known */
};

void backlog_files_init(struct backlog_files *files, struct store *store, const char *peer);

/* The list must be empty. */
void backlog_files_free(struct backlog_files *files);

/* Takes the peer's name from a file's, if the file is a .B, .D, .H or .R. */
bool backlog_parse_name(const char *file_name, struct span *peer);

/* The caller frees it. */
char *backlog_files_name(const struct backlog_files *files, enum backlog_kind kind, int64_t stamp);

/* A stamp that sorts after all others, or before them. */
int64_t backlog_files_next_stamp(const struct backlog_files *files);
int64_t backlog_files_stamp_before(const struct backlog_files *files);

/* Lists an empty file. One with another name than a backlog's counts as a .B file. */
struct backlog_file *backlog_files_add(struct backlog_files *files, const char *name);

/* Lists a file that some other process wrote. Returns 0, -EBUSY while it is still writing, or
 * another -errno. */
int backlog_files_take_in(struct backlog_files *files, const char *name);

/* For a file whose lines have changed. */
void backlog_files_recount(struct backlog_files *files, struct backlog_file *file);

/* Renames a file to be the newest of that kind. Returns 0 or -errno. */
int backlog_files_requeue(struct backlog_files *files, struct backlog_file *file,
                          enum backlog_kind kind);

/* Takes a file off the list, and leaves it on disk. */
void backlog_files_remove(struct backlog_files *files, struct backlog_file *file);

/* These keep the list in step with a file. */
void backlog_files_rename(struct backlog_files *files, struct backlog_file *file, const char *name);
void backlog_files_resize(struct backlog_files *files, struct backlog_file *file, int64_t size);
void backlog_files_note_entry(struct backlog_files *files, struct backlog_file *file,
                              const struct entry *entry);

/* Counts the lines from where `batch`, which is open on the file, goes on. */
void backlog_files_count(struct backlog_files *files, struct backlog_file *file,
                         const struct batch *batch);

/* The arrival of the oldest entry in the .B and .D files, or NEVER. */
int64_t backlog_files_oldest(struct backlog_files *files);

#endif

/* A file system in memory, which knows what a power cut would leave. Bytes last once their file has
 * been synced, and changes of names, in their order, once their directory has. Paths are absolute.
 */
#ifndef SIM_DISK_H
#define SIM_DISK_H

#include "sim.h"

#include "outfeed/base/ring.h"

struct unsynced_write {
    int64_t time;

    struct text bytes;
};

struct inode {
    uint64_t number;
    bool is_directory;
    bool is_in_backlog, is_in_refuge, is_journal;
    int64_t born, modified;
    struct text data;     /* as reads see it */
    struct text stored;   /* as the platter has it */
    size_t dirty_from;    /* or SIZE_MAX */
    struct ring unsynced; /* of a journal: its writes, oldest first */
    size_t cut_off;       /* bytes from the end of what is stored, since the last sync */
    unsigned failed_syncs;

    /* calls.c's. */
    int writers;
    struct ring open_files;
};

/* These hold for the backlog directory, and those of failing calls for the refuge too. */
struct disk_faults {
    int64_t size;   /* of the disk, or 0 */
    bool is_locked; /* a worker cannot begin to use it */
    bool is_full;
    int64_t capacity;          /* then */
    bool has_no_inodes;        /* likewise */
    int failing_writes;        /* percent */
    int failing_syncs;         /* likewise */
    int64_t sync_time;         /* the most that one takes */
    int64_t backlog_sync_time; /* likewise, for files but the journal's */
};

extern struct disk_faults disk_faults;

struct inode *disk_find(const char *path);

/* NULL if the disk is too full. */
struct inode *disk_create(const char *path, bool is_directory);
void disk_unlink(const char *path);
void disk_rename(const char *from, const char *to);

/* The place of the first path that does not sort before this one, and the path at a place. */
size_t disk_seek(const char *path);
const char *disk_path_at(size_t place, struct inode **inode);

/* Returns how many bytes it took, or -errno. */
int64_t disk_write(struct inode *inode, struct span bytes, size_t offset);
void disk_truncate(struct inode *inode, size_t size);

/* Takes its time. A failure adds to `failed_syncs`, and what was dirty then is never stored. */
void disk_sync(struct inode *inode, const char *path);

/* What the kernel does by itself now and then. */
void disk_write_back(void);
void disk_cut_power(void);

/* Replaces a file, safely and at once. */
void disk_put(const char *path, struct span content);

struct disk_usage {
    int64_t files, bytes;
};

/* Of the files whose names start so: in the backlog directory, and in the refuge. */
struct disk_usage disk_usage(const char *prefix);
struct disk_usage disk_refuge_usage(const char *prefix);

#endif

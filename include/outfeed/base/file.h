/* Whole-file helpers and paths. Functions that return int give 0 or -errno. */
#ifndef OUTFEED_BASE_FILE_H
#define OUTFEED_BASE_FILE_H

#include "outfeed/base/text.h"

#include <sys/stat.h>
#include <sys/types.h>

/* Writes all of it at `offset`, through short writes. On failure a part may have been written. */
int file_write_at(int fd, struct span bytes, int64_t offset);

/* Reads until `size` bytes or the end of the file. Returns the count, or -errno. */
ssize_t file_read_at(int fd, char *buffer, size_t size, int64_t offset);

/* Adds a file's content to `text`. Gives -EFBIG for a file of more than `limit` bytes. `directory`
 * is a descriptor or AT_FDCWD, here and below. */
int file_load(int directory, const char *path, size_t limit, struct text *text);

/* Replaces a file so that readers see the old content or the new. It does not sync. */
int file_replace(int directory, const char *path, struct span content);

/* Whether the name is such as file_replace() uses until a file is whole. */
bool file_is_draft(const char *name);

/* Renames a file, unless the new name exists: that gives -EEXIST. */
int file_move(int from_directory, const char *from, int to_directory, const char *to);

/* As file_replace(), for a file that the operator names. A link or a device, such as /dev/null, is
 * written through, and not replaced. */
int file_publish(const char *path, struct span content);

/* Opens a new file with no name, for reading and writing. Returns its descriptor, or -errno. */
int file_open_scratch(const char *directory);

/* Syncs the directory that has this path, so that its name survives a power cut. */
int file_sync_name(const char *path);

/* When it was last written, on clock_date()'s scale. */
int64_t file_modified(const struct stat *status);
void file_set_modified(int fd, int64_t date);

/* What a path last named. Starts zeroed, which is unlike any file and unlike none. */
struct file_version {
    int64_t inode, size, changed;
};

/* Whether the file has been written, replaced, made or removed since; notes how it is now. */
bool file_has_changed(const char *path, struct file_version *version);

/* Whether `path` still names the file that `fd` has open. */
bool file_is_named(int fd, int directory, const char *path);

/* Whether some process has the file open for writing. `fd` must be read-only. Where the kernel
 * won't tell (another user's file, NFS), a file counts as written until it has been still for
 * five seconds. */
bool file_has_writer(int fd);

/* The same, but false where the kernel won't tell. */
bool file_has_certain_writer(int fd);

/* The inode's number, and a number for the moment of its birth, or 0 where that is not kept. */
int file_identify(int fd, uint64_t *inode, uint64_t *birth);

/* Takes, changes or ends a lock on one byte, without waiting. `type` is F_RDLCK, F_WRLCK or
 * F_UNLCK. The lock is the open file's, and so ends with its process. */
bool file_lock_byte(int fd, int64_t offset, short type);

/* The same for all of its bytes, and F_WRLCK. */
bool file_lock_all(int fd);

/* Whether another open file has a lock on any of these bytes. A length of 0 has no end. */
bool file_is_locked(int fd, int64_t offset, int64_t length);

/* Returns 0, or -errno if the file's file system has no locks. */
int file_check_locks(int fd);

/* Calls `visit` with each name in a directory but "." and "..", in sorted order. The names are
 * listed first, so `visit` may rename and remove files. */
int file_list(int directory, void (*visit)(void *owner, const char *name), void *owner);

/* Creates a directory and its parents as needed. */
int file_make_directory(const char *path);

/* `path` if it is absolute or `base` is NULL, else "base/path". The caller frees it. */
char *path_join(const char *base, const char *path);

/* Whether both name one file. Either may be NULL, which names none. */
bool path_is_same(const char *one, const char *other);

/* The directory that the path is in. The caller frees it. */
char *path_directory(const char *path);

/* What follows the last slash. */
const char *path_name(const char *path);

#endif

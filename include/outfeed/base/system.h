/* Small services that Linux gives in a way of its own. */
#ifndef OUTFEED_BASE_SYSTEM_H
#define OUTFEED_BASE_SYSTEM_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* For jitter, not for secrets. */
uint8_t system_random_byte(void);

/* Who is at the other end of a local socket. */
bool system_other_end(int fd, pid_t *pid, uid_t *user);

/* Whether it is a member of that group. */
bool system_other_end_is_in(int fd, gid_t group);

/* Has this process get SIGTERM when its parent dies. */
void system_end_with_parent(void);

/* As pread(), but only for bytes that are in memory: it never waits for a disk. */
ssize_t system_read_cached(int fd, void *buffer, size_t size, int64_t offset);

/* Opens a directory for system_open_cached(). -1 if its file system may wait for others even then,
 * as NFS and FUSE do. */
int system_open_local_directory(const char *path);

/* Opens a file below it for reading, unless that would wait for a disk. -1 if not. */
int system_open_cached(int directory, const char *path);

/* Whether the kernel knows of a file at that path, without asking a disk. */
bool system_knows_file(const char *path);

/* Renames a file unless the new name exists. Returns 0 or -errno: -ENOSYS where the kernel, the
 * file system or a container does not allow the call. */
int system_rename_if_free(int from_directory, const char *from, int to_directory, const char *to);

/* A number for the moment at which the file was made; 0 where that is not to be had. */
uint64_t system_birth(int fd);

/* Calls `add` with each name in a directory but "." and "..". Returns 0 or -errno. */
int system_list_directory(int directory, void (*add)(void *owner, const char *name), void *owner);

/* Sets a short path for a socket whose own is too long to bind or connect to. Returns a descriptor
 * that must stay open while it is used, or -1. */
int system_shorten_path(const char *path, char *shorter, size_t size);

/* Chooses a socket's algorithm of congestion control. False, with errno, if it is not to be had. */
bool system_set_congestion_control(int fd, const char *algorithm);

/* Of the file system that has this file, in bytes; for a user who is not root. Where the system
 * won't tell, both are huge. */
struct space {
    int64_t size, free;
};
struct space system_space(int fd);

/* Suits the allocator to large blocks that come and go. */
void system_tune_allocator(void);

#endif

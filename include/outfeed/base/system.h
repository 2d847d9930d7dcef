/* Small services that Linux gives in a way of its own. */
#ifndef OUTFEED_BASE_SYSTEM_H
#define OUTFEED_BASE_SYSTEM_H

#include <signal.h>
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

/* Of the file system that has this file, in bytes; for a user who is not root. Where the system
 * won't tell, both are huge. */
struct space {
    int64_t size, free;
};
struct space system_space(int fd);

/* Suits the allocator to large blocks that come and go. */
void system_tune_allocator(void);

/* Calls `take` from the loop for each signal of a set that is blocked. */
struct signal_watch;

struct signal_watch *signal_watch_new(const sigset_t *signals,
                                      void (*take)(void *owner, int number), void *owner);
void signal_watch_free(struct signal_watch *watch);

/* The signal's number, where an interrupt from the terminal counts as SIGTERM. */
int signal_meaning(int number, int code);

#endif

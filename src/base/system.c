#include "outfeed/base/system.h"

#include "outfeed/base/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <linux/openat2.h>
#include <malloc.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/vfs.h>
#include <unistd.h>

/* Not every C library has these calls, or their flags. */
#ifndef STATX_BTIME
#include <dirent.h>
#include <linux/stat.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#endif

enum {
    READ_WITHOUT_WAITING = 8,     /* RWF_NOWAIT */
    RENAME_WITHOUT_REPLACING = 1, /* RENAME_NOREPLACE */
};

uint8_t system_random_byte(void)
{
    uint8_t byte = 0;
    return getrandom(&byte, 1, GRND_NONBLOCK) == 1 ? byte : 0;
}

bool system_other_end(int fd, pid_t *pid, uid_t *user)
{
    struct ucred other;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &other, &(socklen_t){sizeof other}) < 0)
        return false;
    *pid = other.pid;
    *user = other.uid;
    return true;
}

bool system_other_end_is_in(int fd, gid_t group)
{
    struct ucred other;
    gid_t groups[1024];
    socklen_t size = sizeof groups;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &other, &(socklen_t){sizeof other}) < 0)
        return false;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, groups, &size) < 0)
        size = 0;
    bool is_in = other.gid == group;
    for (size_t i = 0; i < size / sizeof *groups; i++)
        is_in |= groups[i] == group;
    return is_in;
}

void system_end_with_parent(void)
{
    prctl(PR_SET_PDEATHSIG, SIGTERM);
}

ssize_t system_read_cached(int fd, void *buffer, size_t size, int64_t offset)
{
    struct iovec part = {.iov_base = buffer, .iov_len = size};
    return syscall(SYS_preadv2, fd, &part, 1, (unsigned long)offset,
                   (unsigned long)((uint64_t)offset >> 32), READ_WITHOUT_WAITING);
}

int system_open_local_directory(const char *path)
{
    static const unsigned long kinds[] = {EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC, BTRFS_SUPER_MAGIC,
                                          F2FS_SUPER_MAGIC, TMPFS_MAGIC};
    struct statfs system;
    int fd = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -1;
    for (size_t i = 0; i < COUNT_OF(kinds) && (i > 0 || fstatfs(fd, &system) == 0); i++) {
        if ((unsigned long)system.f_type == kinds[i])
            return fd;
    }
    close(fd);
    return -1;
}

int system_open_cached(int directory, const char *path)
{
    struct open_how how = {.flags = O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC,
                           .resolve = RESOLVE_CACHED | RESOLVE_NO_XDEV};
    return (int)syscall(SYS_openat2, directory, path, &how, sizeof how);
}

/* A kernel before 5.12 cannot tell without asking. */
bool system_knows_file(const char *path)
{
    struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_CACHED};
    long fd = syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof how);
    if (fd >= 0)
        return close((int)fd) == 0;
    return (errno == ENOSYS || errno == EINVAL || errno == EPERM) && access(path, F_OK) == 0;
}

int system_rename_if_free(int from_directory, const char *from, int to_directory, const char *to)
{
#ifdef __GLIBC__
    long result = renameat2(from_directory, from, to_directory, to, RENAME_WITHOUT_REPLACING);
#else
    long result =
        syscall(SYS_renameat2, from_directory, from, to_directory, to, RENAME_WITHOUT_REPLACING);
#endif
    return result == 0                                            ? 0
           : errno == EINVAL || errno == EPERM || errno == EACCES ? -ENOSYS
                                                                  : -errno;
}

uint64_t system_birth(int fd)
{
    struct statx status = {0};
    syscall(SYS_statx, fd, "", AT_EMPTY_PATH, STATX_BTIME, &status);
    return (uint64_t)status.stx_btime.tv_sec << 30 | status.stx_btime.tv_nsec;
}

int system_list_directory(int directory, void (*add)(void *owner, const char *name), void *owner)
{
    int fd = openat(directory, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *listing = fd >= 0 ? fdopendir(fd) : NULL;
    if (listing == NULL) {
        int error = errno;
        if (fd >= 0)
            close(fd);
        return -error;
    }
    for (const struct dirent *file; errno = 0, (file = readdir(listing)) != NULL;) {
        if (strcmp(file->d_name, ".") != 0 && strcmp(file->d_name, "..") != 0)
            add(owner, file->d_name);
    }
    int error = errno;
    closedir(listing);
    return -error;
}

int system_shorten_path(const char *path, char *shorter, size_t size)
{
    const char *slash = strrchr(path, '/');
    char *name = memory_substring(path, slash != NULL ? (size_t)(slash - path) : 0);
    int directory = open(name, O_PATH | O_CLOEXEC);
    free(name);
    if (directory < 0 ||
        snprintf(shorter, size, "/proc/self/fd/%d%s", directory, slash) < (int)size)
        return directory;
    close(directory);
    errno = ENAMETOOLONG;
    return -1;
}

bool system_set_congestion_control(int fd, const char *algorithm)
{
    return setsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, algorithm, (socklen_t)strlen(algorithm)) ==
           0;
}

struct space system_space(int fd)
{
    struct statfs system;
    if (fstatfs(fd, &system) < 0 || system.f_blocks == 0)
        return (struct space){.size = INT64_MAX / 4, .free = INT64_MAX / 4};
    return (struct space){.size = (int64_t)system.f_blocks * (int64_t)system.f_frsize,
                          .free = (int64_t)system.f_bavail * (int64_t)system.f_frsize};
}

/* By default, a large article would cost an mmap() and a munmap(), and each thread that has read
 * one would keep its memory. */
void system_tune_allocator(void)
{
#ifdef M_ARENA_MAX
    mallopt(M_MMAP_THRESHOLD, 4 * 1024 * 1024);
    mallopt(M_ARENA_MAX, 2);
    mallopt(M_TRIM_THRESHOLD, 8 * 1024 * 1024);
#endif
}

#include "outfeed/base/system.h"

#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <linux/openat2.h>
#include <malloc.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/vfs.h>
#include <unistd.h>

struct signal_watch {
    int fd;
    struct watch *events;
    void (*take)(void *owner, int number);
    void *owner;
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
    return preadv2(fd, &(struct iovec){buffer, size}, 1, offset, RWF_NOWAIT);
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

struct space system_space(int fd)
{
    struct statfs system;
    if (fstatfs(fd, &system) < 0 || system.f_blocks == 0)
        return (struct space){.size = INT64_MAX / 4, .free = INT64_MAX / 4};
    return (struct space){.size = (int64_t)system.f_blocks * system.f_frsize,
                          .free = (int64_t)system.f_bavail * system.f_frsize};
}

/* By default, a large article would cost an mmap() and a munmap(), and each thread that has read
 * one would keep its memory. */
void system_tune_allocator(void)
{
    mallopt(M_MMAP_THRESHOLD, 4 * 1024 * 1024);
    mallopt(M_ARENA_MAX, 2);
    mallopt(M_TRIM_THRESHOLD, 8 * 1024 * 1024);
}

int signal_meaning(int number, int code)
{
    return number == SIGINT && code == SI_KERNEL ? SIGTERM : number;
}

static void on_signals(void *argument)
{
    struct signal_watch *watch = argument;
    for (struct signalfd_siginfo info; read(watch->fd, &info, sizeof info) == sizeof info;)
        watch->take(watch->owner, signal_meaning((int)info.ssi_signo, info.ssi_code));
}

struct signal_watch *signal_watch_new(const sigset_t *signals,
                                      void (*take)(void *owner, int number), void *owner)
{
    struct signal_watch *watch = memory_zeroed(sizeof *watch);
    int fd = signalfd(-1, signals, SFD_NONBLOCK | SFD_CLOEXEC);
    if (fd < 0)
        log_fatal("ME cannot receive signals: %m");
    *watch = (struct signal_watch){fd, watch_new(fd, on_signals, watch), take, owner};
    return watch;
}

void signal_watch_free(struct signal_watch *watch)
{
    watch_free(watch->events);
    close(watch->fd);
    free(watch);
}

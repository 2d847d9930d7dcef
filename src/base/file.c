#include "outfeed/base/file.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/system.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

enum {
    STILL_SECONDS = 5
};

int file_write_at(int fd, struct span bytes, int64_t offset)
{
    while (bytes.length > 0) {
        ssize_t count = pwrite(fd, bytes.data, bytes.length, offset);
        if (count < 0 && errno == EINTR)
            continue;
        if (count <= 0)
            return count < 0 ? -errno : -ENOSPC;
        bytes = span_after(bytes, (size_t)count);
        offset += count;
    }
    return 0;
}

ssize_t file_read_at(int fd, char *buffer, size_t size, int64_t offset)
{
    size_t total = 0;
    while (total < size) {
        ssize_t count = pread(fd, buffer + total, size - total, offset + (int64_t)total);
        if (count < 0 && errno == EINTR)
            continue;
        if (count < 0)
            return -errno;
        if (count == 0)
            break;
        total += (size_t)count;
    }
    return (ssize_t)total;
}

int file_load(int directory, const char *path, size_t limit, struct text *text)
{
    int fd = openat(directory, path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int result = 0;
    text_add(text, "", 0);
    for (size_t total = 0; result == 0;) {
        char chunk[16384];
        ssize_t count = read(fd, chunk, sizeof chunk);
        if (count == 0)
            break;
        if (count < 0) {
            result = errno == EINTR ? 0 : -errno;
            continue;
        }
        total += (size_t)count;
        if (total > limit)
            result = -EFBIG;
        else
            text_add(text, chunk, (size_t)count);
    }
    close(fd);
    return result;
}

int file_replace(int directory, const char *path, struct span content)
{
    char *draft = memory_format("%s.%ld.new", path, (long)getpid());
    int fd = openat(directory, draft, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0664);
    int result = fd < 0 ? -errno : file_write_at(fd, content, 0);
    if (fd >= 0 && close(fd) < 0 && result == 0)
        result = -errno;
    if (result == 0 && renameat(directory, draft, directory, path) < 0)
        result = -errno;
    if (result < 0)
        unlinkat(directory, draft, 0);
    free(draft);
    return result;
}

bool file_is_draft(const char *name)
{
    int64_t pid;
    struct span stem = span_of(name);
    const char *dot =
        span_strip_suffix(&stem, ".new") ? memrchr(stem.data, '.', stem.length) : NULL;
    return dot != NULL && span_number(span_after(stem, (size_t)(dot - name) + 1), 10, &pid);
}

int file_publish(const char *path, struct span content)
{
    struct stat status;
    if (lstat(path, &status) < 0 || S_ISREG(status.st_mode)) {
        int result = file_replace(AT_FDCWD, path, content);
        if (result != -EACCES) /* the file may be ours where its directory is not */
            return result;
    }
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0664);
    if (fd < 0)
        return -errno;
    ssize_t count = write(fd, content.data, content.length);
    int result = count < 0 ? -errno : (size_t)count < content.length ? -ENOSPC : 0;
    close(fd);
    return result;
}

int file_open_scratch(const char *directory)
{
    char *path = path_join(directory, ".scratch-XXXXXX");
    int fd = mkostemp(path, O_CLOEXEC), result = fd < 0 ? -errno : fd;
    if (fd >= 0)
        unlink(path);
    free(path);
    return result;
}

/* Some file systems cannot sync a directory, and have no need to. */
int file_sync_name(const char *path)
{
    char *name = path_directory(path);
    int fd = open(name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = fd < 0 || (fdatasync(fd) < 0 && errno != EINVAL) ? -errno : 0;
    if (fd >= 0)
        close(fd);
    free(name);
    return result;
}

int file_move(int from_directory, const char *from, int to_directory, const char *to)
{
    int result = system_rename_if_free(from_directory, from, to_directory, to);
    if (result != -ENOSYS)
        return result;
    if (faccessat(to_directory, to, F_OK, 0) == 0)
        return -EEXIST;
    return renameat(from_directory, from, to_directory, to) == 0 ? 0 : -errno;
}

int64_t file_modified(const struct stat *status)
{
    return status->st_mtim.tv_sec * SECOND + status->st_mtim.tv_nsec / 1000;
}

void file_set_modified(int fd, int64_t date)
{
    struct timespec time = {.tv_sec = as_seconds(date), .tv_nsec = (long)(date % SECOND * 1000)};
    futimens(fd, (struct timespec[]){time, time});
}

bool file_has_changed(const char *path, struct file_version *version)
{
    struct stat status;
    struct file_version now = {.size = -1}, before = *version;
    if (stat(path, &status) == 0)
        now = (struct file_version){.inode = (int64_t)status.st_ino,
                                    .size = status.st_size,
                                    .changed = status.st_ctim.tv_sec * SECOND +
                                               status.st_ctim.tv_nsec / 1000};
    *version = now;
    return memcmp(&before, &now, sizeof now) != 0;
}

bool file_is_named(int fd, int directory, const char *path)
{
    struct stat open_file, named;
    return fstat(fd, &open_file) == 0 && fstatat(directory, path, &named, 0) == 0 &&
           open_file.st_dev == named.st_dev && open_file.st_ino == named.st_ino;
}

/* The kernel grants a read lease only on a file that nobody has open for writing. A writer that
 * comes while we hold it raises a signal, so choose one that is ignored by default. */
static int try_lease(int fd)
{
    fcntl(fd, F_SETSIG, SIGURG);
    if (fcntl(fd, F_SETLEASE, F_RDLCK) < 0)
        return -errno;
    fcntl(fd, F_SETLEASE, F_UNLCK);
    return 0;
}

bool file_has_certain_writer(int fd)
{
    return try_lease(fd) == -EAGAIN;
}

bool file_has_writer(int fd)
{
    struct stat status;
    int result = try_lease(fd);
    return result == -EAGAIN ||
           (result != 0 && (fstat(fd, &status) < 0 ||
                            llabs(clock_date() / SECOND - status.st_ctime) < STILL_SECONDS));
}

int file_identify(int fd, uint64_t *inode, uint64_t *birth)
{
    struct stat status;
    if (fstat(fd, &status) < 0)
        return -errno;
    *inode = status.st_ino;
    *birth = system_birth(fd);
    return 0;
}

bool file_lock_byte(int fd, int64_t offset, short type)
{
    struct flock byte = {.l_type = type, .l_start = offset, .l_len = 1};
    return fcntl(fd, F_OFD_SETLK, &byte) == 0;
}

bool file_lock_all(int fd)
{
    return fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = F_WRLCK}) == 0;
}

bool file_is_locked(int fd, int64_t offset, int64_t length)
{
    struct flock range = {.l_type = F_WRLCK, .l_start = offset, .l_len = length};
    return fcntl(fd, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK;
}

int file_check_locks(int fd)
{
    if (!file_lock_byte(fd, 0, F_RDLCK) && errno != EAGAIN && errno != EACCES)
        return -errno;
    file_lock_byte(fd, 0, F_UNLCK);
    if (flock(fd, LOCK_SH | LOCK_NB) < 0 && errno != EWOULDBLOCK)
        return -errno;
    flock(fd, LOCK_UN);
    return 0;
}

static int compare_names(const void *one, const void *other)
{
    return strcmp(*(char *const *)one, *(char *const *)other);
}

struct listing {
    char **names;
    size_t count;
};

static void add_name(void *owner, const char *name)
{
    struct listing *listing = owner;
    listing->names = memory_make_room(listing->names, listing->count, sizeof *listing->names);
    listing->names[listing->count++] = memory_string(name);
}

int file_list(int directory, void (*visit)(void *owner, const char *name), void *owner)
{
    struct listing listing = {0};
    int result = system_list_directory(directory, add_name, &listing);
    if (listing.count > 0)
        qsort(listing.names, listing.count, sizeof *listing.names, compare_names);
    for (size_t i = 0; i < listing.count; i++) {
        if (result == 0)
            visit(owner, listing.names[i]);
        free(listing.names[i]);
    }
    free(listing.names);
    return result;
}

int file_make_directory(const char *path)
{
    char *parent = memory_string(path);
    for (char *slash = strchr(parent, '/'); slash != NULL; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(parent, 0775); /* if this matters, the last one fails too */
        *slash = '/';
    }
    free(parent);
    return mkdir(path, 0775) == 0 || errno == EEXIST ? 0 : -errno;
}

char *path_join(const char *base, const char *path)
{
    return base == NULL || path[0] == '/' ? memory_string(path)
                                          : memory_format("%s/%s", base, path);
}

bool path_is_same(const char *one, const char *other)
{
    struct stat a, b;
    return one != NULL && other != NULL &&
           (strcmp(one, other) == 0 || (stat(one, &a) == 0 && stat(other, &b) == 0 &&
                                        a.st_dev == b.st_dev && a.st_ino == b.st_ino));
}

char *path_directory(const char *path)
{
    return memory_format("%.*s.", (int)(path_name(path) - path), path);
}

const char *path_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash != NULL ? slash + 1 : path;
}

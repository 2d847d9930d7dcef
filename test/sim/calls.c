#include "calls.h"

#include "books.h"

#include "fiber.h"
#include "outfeed/base/system.h"
#include "process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PATH_SIZE = 256,
    NEWS_USER = 9,
};

struct open_file {
    struct inode *inode; /* or NULL for the socket */
    struct channel_socket *socket;
    char path[PATH_SIZE]; /* as it was opened */
    int flags, references;
    size_t offset;
    unsigned failed_syncs;  /* that it has been told of */
    int whole_lock;         /* LOCK_SH, LOCK_EX or 0 */
    struct ring byte_locks; /* of struct flock */
};

static int failure(int error)
{
    errno = error;
    return -1;
}

/* ---- Descriptors ---- */

static struct open_file *file_of(int fd)
{
    if (fd < 0 || fd >= DESCRIPTOR_LIMIT || fiber_process()->files[fd] == NULL)
        fail("worker %d uses descriptor %d, which is not open", fiber_process()->pid, fd);
    return fiber_process()->files[fd];
}

static int install(struct process *process, struct open_file *file, int fd)
{
    while (fd < DESCRIPTOR_LIMIT && process->files[fd] != NULL)
        fd++;
    if (fd == DESCRIPTOR_LIMIT)
        fail("worker %d has run out of descriptors", process->pid);
    process->files[fd] = file;
    process->descriptors++;
    file->references++;
    return fd;
}

static void uninstall(struct process *process, int fd)
{
    struct open_file *file = process->files[fd];
    process->files[fd] = NULL;
    process->descriptors--;
    if (--file->references > 0 || file->inode == NULL)
        return;
    file->inode->writers -= (file->flags & O_ACCMODE) != O_RDONLY;
    for (size_t left = file->inode->open_files.count; left > 0; left--) {
        struct open_file *other = pointers_pop(&file->inode->open_files);
        if (other != file)
            pointers_push(&file->inode->open_files, other);
    }
    ring_free(&file->byte_locks);
    free(file);
}

struct open_file *calls_open_socket(struct channel_socket *socket)
{
    struct open_file *file = memory_zeroed(sizeof *file);
    file->socket = socket;
    return file;
}

void calls_give_input(struct process *process, struct open_file *input)
{
    install(process, input, 0);
}

void calls_close_all(struct process *process)
{
    for (int fd = 0; fd < DESCRIPTOR_LIMIT; fd++) {
        if (process->files[fd] != NULL)
            uninstall(process, fd);
    }
}

FAKE(int, close, (int fd))
{
    file_of(fd);
    uninstall(fiber_process(), fd);
    return 0;
}

/* ---- Names ---- */

static const char *resolve(int directory, const char *name, char path[PATH_SIZE])
{
    size_t length =
        name[0] == '/'
            ? 0
            : stpcpy(path, directory == AT_FDCWD ? "/sim" : file_of(directory)->path) - path;
    for (size_t size; *name != '\0'; name += size + (name[size] == '/')) {
        struct span part = {name, size = strcspn(name, "/")};
        if (span_is(part, ".."))
            length = (char *)memrchr(path, '/', length) - path;
        else if (size > 0 && !span_is(part, "."))
            length += snprintf(path + length, PATH_SIZE - length, "/%.*s", SPAN_ARGS(part));
    }
    path[length] = '\0';
    return path;
}

static struct inode *find(int directory, const char *name)
{
    char path[PATH_SIZE];
    process_step(false);
    return disk_find(resolve(directory, name, path));
}

FAKE(int, openat64, (int directory, const char *name, int flags, ...))
{
    struct open_file opened = {.flags = flags};
    process_step((flags & O_CREAT) != 0);
    struct inode *inode = disk_find(resolve(directory, name, opened.path));
    if (disk_faults.is_locked && strcmp(opened.path, BACKLOG_DIRECTORY "/outfeed.claims") == 0)
        return failure(EACCES);
    if (inode != NULL ? (flags & O_EXCL) != 0 : (flags & O_CREAT) == 0)
        return failure(inode != NULL ? EEXIST : ENOENT);
    if (inode == NULL && (inode = disk_create(opened.path, false)) == NULL)
        return failure(ENOSPC);
    if (flags & O_EXCL)
        trace("%d creates %s", fiber_process()->pid, name);
    if (flags & O_TRUNC)
        disk_truncate(inode, 0);
    opened.inode = inode;
    opened.failed_syncs = inode->failed_syncs;
    struct open_file *file = memcpy(memory_zeroed(sizeof opened), &opened, sizeof opened);
    inode->writers += (flags & O_ACCMODE) != O_RDONLY;
    pointers_push(&inode->open_files, file);
    return install(fiber_process(), file, 3);
}

FAKE(int, open64, (const char *name, int flags, ...))
{
    return fake_openat64(AT_FDCWD, name, flags);
}

FAKE(int, mkdir, (const char *name, mode_t mode))
{
    char path[PATH_SIZE];
    if (find(AT_FDCWD, name) != NULL || name[0] == '\0' || mode == 0)
        return failure(EEXIST);
    return disk_create(resolve(AT_FDCWD, name, path), true) != NULL ? 0 : failure(ENOSPC);
}

FAKE(int, unlinkat, (int directory, const char *name, int flags))
{
    char path[PATH_SIZE];
    process_step(true);
    if (disk_find(resolve(directory, name, path)) == NULL || flags != 0)
        return failure(ENOENT);
    trace("%d removes %s", fiber_process()->pid, name);
    disk_unlink(path);
    return 0;
}

FAKE(int, unlink, (const char *name))
{
    return fake_unlinkat(AT_FDCWD, name, 0);
}

static int rename_file(int from_directory, const char *from, int to_directory, const char *to,
                       bool replaces)
{
    char old[PATH_SIZE], new[PATH_SIZE];
    process_step(true);
    if (disk_find(resolve(from_directory, from, old)) == NULL)
        return failure(ENOENT);
    if (disk_find(resolve(to_directory, to, new)) != NULL && !replaces)
        return failure(EEXIST);
    const struct inode *replaced = disk_find(new);
    if (replaced != NULL && span_strip_suffix(&(struct span){new, strlen(new)}, ".R") &&
        disk_find(old)->dirty_from < disk_find(old)->data.length)
        fail("%s takes the place of %s before it is synced", from, to);
    trace("%d renames %s to %s", fiber_process()->pid, from, to);
    disk_rename(old, new);
    return 0;
}

FAKE(int, renameat, (int from_directory, const char *from, int to_directory, const char *to))
{
    return rename_file(from_directory, from, to_directory, to, true);
}

int system_rename_if_free(int from_directory, const char *from, int to_directory, const char *to)
{
    return rename_file(from_directory, from, to_directory, to, false) == 0 ? 0 : -errno;
}

FAKE(int, faccessat, (int directory, const char *name, int mode, int flags))
{
    (void)mode, (void)flags;
    return find(directory, name) != NULL ? 0 : failure(ENOENT);
}

FAKE(int, access, (const char *name, int mode))
{
    return fake_faccessat(AT_FDCWD, name, mode, 0);
}

FAKE(char *, getcwd, (char *buffer, size_t size))
{
    return buffer == NULL && size == 0 ? process_count_block(memory_string("/sim")) : NULL;
}

/* A listing takes a while, and may miss what is renamed meanwhile. */
int system_list_directory(int directory, void (*add)(void *owner, const char *name), void *owner)
{
    char prefix[PATH_SIZE], path[PATH_SIZE];
    struct inode *inode;
    int count = 0;
    size_t length = strlen(resolve(directory, ".", prefix)) + 1;
    memcpy(prefix + length - 1, "/", 2);
    for (size_t place = disk_seek(prefix);
         span_starts(span_of(disk_path_at(place, &inode)), prefix);) {
        snprintf(path, sizeof path, "%s", disk_path_at(place, &inode));
        if (strchr(path + length, '/') == NULL) {
            add(owner, path + length);
            count++;
        }
        if (count % 8 == 0)
            process_step(false);
        place = disk_seek(path) + (disk_find(path) != NULL);
    }
    return 0;
}

/* ---- What a file is ---- */

static int describe(const struct inode *inode, struct stat *status)
{
    if (inode == NULL)
        return failure(ENOENT);
    struct timespec time = {inode->modified / SECOND, inode->modified % SECOND * 1000};
    *status = (struct stat){.st_ino = inode->number,
                            .st_uid = NEWS_USER,
                            .st_mode = inode->is_directory ? S_IFDIR : S_IFREG,
                            .st_size = (off_t)inode->data.length,
                            .st_mtim = time,
                            .st_ctim = time};
    return 0;
}

FAKE(uid_t, geteuid, (void))
{
    return NEWS_USER;
}

FAKE(int, fstat64, (int fd, struct stat *status))
{
    if (fiber_process()->files[fd] == NULL)
        return failure(EBADF);
    *status = (struct stat){.st_mode = S_IFSOCK};
    return file_of(fd)->inode != NULL ? describe(file_of(fd)->inode, status) : 0;
}

FAKE(int, fstatat64, (int directory, const char *name, struct stat *status, int flags))
{
    (void)flags;
    return describe(find(directory, name), status);
}

FAKE(int, stat64, (const char *name, struct stat *status))
{
    return describe(find(AT_FDCWD, name), status);
}

FAKE(int, lstat64, (const char *name, struct stat *status))
{
    return describe(find(AT_FDCWD, name), status);
}

uint64_t system_birth(int fd)
{
    return (uint64_t)file_of(fd)->inode->born;
}

FAKE(int, futimens, (int fd, const struct timespec *times))
{
    file_of(fd)->inode->modified = times[1].tv_sec * SECOND + times[1].tv_nsec / 1000;
    return 0;
}

/* ---- Bytes ---- */

static ssize_t copy_out(void *buffer, size_t size, const struct text *text, size_t offset)
{
    size = offset < text->length ? smaller(size, text->length - offset) : 0;
    if (size > 0)
        memcpy(buffer, text->data + offset, size);
    return (ssize_t)size;
}

FAKE(ssize_t, pread64, (int fd, void *buffer, size_t size, off_t offset))
{
    process_step(false);
    return copy_out(buffer, size, &file_of(fd)->inode->data, offset);
}

FAKE(ssize_t, read, (int fd, void *buffer, size_t size))
{
    struct open_file *file = file_of(fd);
    process_step(file->socket != NULL);
    ssize_t count =
        copy_out(buffer, size, file->socket != NULL ? &file->socket->bytes : &file->inode->data,
                 file->offset);
    if (file->socket != NULL) {
        text_drop(&file->socket->bytes, count);
        file->socket->consumed += count;
    } else {
        file->offset += count;
    }
    return count;
}

/* With the ids, so that an article can be followed from file to file. */
static void trace_write(int fd, struct span bytes, off_t offset, int64_t count)
{
    struct text ids = {0};
    for (struct span rest = bytes, line; span_line(&rest, &line);) {
        span_word(&line);
        struct span id = span_word(&line);
        if (span_starts(id, "<"))
            text_format(&ids, " %.*s", SPAN_ARGS(id));
    }
    trace("%d writes %ld of %zu at %ld in %s%s", fiber_process()->pid, (long)count, bytes.length,
          (long)offset, strrchr(file_of(fd)->path, '/') + 1, text_span(&ids).data);
    text_free(&ids);
}

FAKE(ssize_t, pwrite64, (int fd, const void *bytes, size_t size, off_t offset))
{
    process_step(true);
    int64_t count = disk_write(file_of(fd)->inode, (struct span){bytes, size}, offset);
    if (is_traced())
        trace_write(fd, (struct span){bytes, size}, offset, count);
    return count < 0 ? failure((int)-count) : count;
}

FAKE(ssize_t, write, (int fd, const void *bytes, size_t size))
{
    return fake_pwrite64(fd, bytes, size, (off_t)file_of(fd)->inode->data.length);
}

FAKE(int, ftruncate64, (int fd, off_t size))
{
    process_step(true);
    if ((size_t)size != file_of(fd)->inode->data.length)
        trace("%d cuts %s to %ld", fiber_process()->pid, strrchr(file_of(fd)->path, '/') + 1,
              (long)size);
    disk_truncate(file_of(fd)->inode, size);
    return 0;
}

/* As on Linux, each open file hears of a failure once. */
FAKE(int, fdatasync, (int fd))
{
    struct open_file *file = file_of(fd);
    process_step(true);
    disk_sync(file->inode, file->path);
    bool fails = file->failed_syncs != file->inode->failed_syncs;
    file->failed_syncs = file->inode->failed_syncs;
    if (fails && fiber_process()->sync_failed == 0) {
        fiber_process()->sync_failed = fiber_now();
        books_note_failed_sync(fiber_now());
    }
    trace("%d %s %s", fiber_process()->pid, fails ? "fails to sync" : "has synced",
          strrchr(file->path, '/') + 1);
    return fails ? failure(EIO) : 0;
}

/* ---- Locks ---- */

FAKE(int, flock, (int fd, int operation))
{
    struct open_file *file = file_of(fd);
    int wanted = operation & (LOCK_SH | LOCK_EX);
    process_step(false);
    for (size_t i = 0; wanted != 0 && i < file->inode->open_files.count; i++) {
        const struct open_file *other = pointers_at(&file->inode->open_files, i);
        if (other != file && other->whole_lock != 0 && ((other->whole_lock | wanted) & LOCK_EX))
            return failure(EWOULDBLOCK);
    }
    file->whole_lock = wanted;
    return 0;
}

static bool is_locked_by_other(const struct open_file *file, const struct flock *wanted)
{
    for (size_t i = 0; i < file->inode->open_files.count; i++) {
        const struct open_file *other = pointers_at(&file->inode->open_files, i);
        for (size_t j = 0; other != file && j < other->byte_locks.count; j++) {
            const struct flock *held = ring_at(&other->byte_locks, j, sizeof *held);
            if ((held->l_start == wanted->l_start ||
                 (wanted->l_len == 0 && held->l_start > wanted->l_start)) &&
                (held->l_type == F_WRLCK || wanted->l_type == F_WRLCK))
                return true;
        }
    }
    return false;
}

static int lock_byte(struct open_file *file, const struct flock *wanted)
{
    if (wanted->l_type != F_UNLCK && is_locked_by_other(file, wanted))
        return failure(EAGAIN);
    for (size_t left = file->byte_locks.count; left > 0; left--) {
        struct flock held = *(struct flock *)ring_pop(&file->byte_locks, sizeof held);
        if (held.l_start != wanted->l_start)
            *(struct flock *)ring_push(&file->byte_locks, sizeof held) = held;
    }
    if (wanted->l_type != F_UNLCK)
        *(struct flock *)ring_push(&file->byte_locks, sizeof *wanted) = *wanted;
    return 0;
}

FAKE(int, fcntl64, (int fd, int command, ...))
{
    struct open_file *file = file_of(fd);
    process_step(false);
    if (command == F_DUPFD_CLOEXEC)
        return install(fiber_process(), file, 3);
    if (command != F_OFD_SETLK && command != F_OFD_GETLK)
        return command == F_SETLEASE && file->inode->writers > 0 ? failure(EAGAIN) : 0;
    va_list arguments;
    va_start(arguments, command);
    struct flock *lock = va_arg(arguments, struct flock *);
    va_end(arguments);
    if (command == F_OFD_SETLK)
        return lock_byte(file, lock);
    lock->l_type = is_locked_by_other(file, lock) ? F_WRLCK : F_UNLCK;
    return 0;
}

/* ---- innd's socket ---- */

FAKE(ssize_t, recv, (int fd, void *buffer, size_t size, int flags))
{
    const struct channel_socket *socket = file_of(fd)->socket;
    (void)flags; /* it only ever peeks */
    process_step(false);
    if (socket->bytes.length == 0 && !socket->has_hung_up && !socket->is_shut)
        return failure(EAGAIN);
    return copy_out(buffer, size, &socket->bytes, 0);
}

FAKE(int, shutdown, (int fd, int how))
{
    (void)how;
    file_of(fd)->socket->is_shut = true;
    return 0;
}

FAKE(int, poll, (struct pollfd * wanted, nfds_t count, int milliseconds))
{
    if (count > 0)
        return file_of(wanted->fd)->socket->has_hung_up;
    fiber_sleep(milliseconds * MILLISECOND);
    return 0;
}

FAKE(int, ioctl, (int fd, unsigned long request, int *unread))
{
    (void)request;
    *unread = (int)file_of(fd)->socket->bytes.length;
    return 0;
}

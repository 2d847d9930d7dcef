#include "fragile_disk.h"

#include "support.h"

#include "outfeed/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    LIMIT = 512,
    NAME_SIZE = 96,
    BLOCK_SIZE = 37, /* far smaller than a real one, so that lines are torn everywhere */
};

struct inode {
    int fd; /* keeps its number from being used again */
    ino_t number;
    struct text synced;
    size_t lost_from, lost_to; /* by a failed sync */
};

/* A creation has no `from`, and a removal no `to`. */
struct change {
    char from[NAME_SIZE], to[NAME_SIZE];
    struct inode *inode;
};

static struct {
    bool watching, paused;
    int directory;
    enum mishap mishap;
    int mishap_at, count;
    void (*before)(int number);

    struct inode inodes[LIMIT];
    int inode_count;
    struct change changes[4 * LIMIT];
    int change_count, changes_synced;
} disk;

void disk_watch(const char *path, enum mishap mishap, int mishap_at, void (*before)(int number))
{
    disk.directory = open(path, O_RDONLY | O_DIRECTORY);
    disk.mishap = mishap;
    disk.mishap_at = mishap_at;
    disk.before = before;
    disk.count = disk.inode_count = disk.change_count = disk.changes_synced = 0;
    disk.watching = true;
}

int disk_unwatch(void)
{
    disk.watching = false;
    for (int i = 0; i < disk.inode_count; i++) {
        close(disk.inodes[i].fd);
        text_free(&disk.inodes[i].synced);
    }
    close(disk.directory);
    return disk.count;
}

void disk_pause(bool paused)
{
    disk.paused = paused;
}

static bool is_watching(void)
{
    return disk.watching && !disk.paused;
}

static enum mishap begin_operation(void)
{
    if (!is_watching())
        return MISHAP_NONE;
    disk.before(disk.count);
    errno = ENOSPC;
    return disk.count++ == disk.mishap_at ? disk.mishap : MISHAP_NONE;
}

static struct inode *find_inode(int directory, const char *name)
{
    struct stat status;
    bool exists = fstatat(directory, name, &status, AT_EMPTY_PATH) == 0;
    for (int i = 0; exists && i < disk.inode_count; i++) {
        if (disk.inodes[i].number == status.st_ino)
            return &disk.inodes[i];
    }
    return NULL;
}

static void note_change(const char *from, const char *to, struct inode *inode)
{
    assert_true(disk.change_count < (int)COUNT_OF(disk.changes));
    struct change *change = &disk.changes[disk.change_count++];
    snprintf(change->from, NAME_SIZE, "%s", from);
    snprintf(change->to, NAME_SIZE, "%s", to);
    change->inode = inode;
}

static struct text content_of(const struct inode *inode)
{
    struct text content = {0};
    char chunk[4096];
    text_add(&content, "", 0);
    for (ssize_t count; (count = pread(inode->fd, chunk, sizeof chunk, (off_t)content.length)) > 0;)
        text_add(&content, chunk, count);
    return content;
}

static void blank_lost(const struct inode *inode, struct text *content)
{
    for (size_t i = inode->lost_from; i < inode->lost_to && i < content->length; i++)
        content->data[i] = '\0';
}

/* ---- In place of the C library's ---- */

int fragile_openat(int directory, const char *name, int flags, int mode) __asm__("openat64");
ssize_t fragile_pwrite(int fd, const void *bytes, size_t count, off_t offset) __asm__("pwrite64");
int fragile_ftruncate(int fd, off_t size) __asm__("ftruncate64");
int fragile_fdatasync(int fd) __asm__("fdatasync");
int fragile_rename(int from_at, const char *from, int to_at, const char *to,
                   unsigned flags) __asm__("renameat2");
int fragile_unlinkat(int directory, const char *name, int flags) __asm__("unlinkat");

int fragile_openat(int directory, const char *name, int flags, int mode)
{
    if (begin_operation() != MISHAP_NONE)
        return -1;
    bool is_new =
        is_watching() && (flags & O_CREAT) != 0 && faccessat(directory, name, F_OK, 0) < 0;
    int fd = (int)syscall(SYS_openat, directory, name, flags, mode);
    struct stat status;
    if (is_new && fstat(fd, &status) == 0) {
        assert_true(disk.inode_count < LIMIT);
        struct inode *inode = &disk.inodes[disk.inode_count++];
        *inode = (struct inode){(int)syscall(SYS_openat, directory, name, O_RDONLY), status.st_ino};
        note_change("", name, inode);
    }
    return fd;
}

ssize_t fragile_pwrite(int fd, const void *bytes, size_t count, off_t offset)
{
    enum mishap mishap = begin_operation();
    if (mishap == MISHAP_SHORT) {
        disk.mishap = MISHAP_FAILURE;
        disk.mishap_at = disk.count;
        count /= 2;
    }
    return mishap == MISHAP_FAILURE ? -1 : syscall(SYS_pwrite64, fd, bytes, count, offset);
}

int fragile_ftruncate(int fd, off_t size)
{
    return begin_operation() != MISHAP_NONE ? -1 : (int)syscall(SYS_ftruncate, fd, size);
}

int fragile_fdatasync(int fd)
{
    enum mishap mishap = begin_operation();
    struct inode *inode = is_watching() ? find_inode(fd, "") : NULL;
    if (inode != NULL) {
        struct text content = content_of(inode);
        if (mishap != MISHAP_NONE) {
            inode->lost_from = inode->synced.length;
            inode->lost_to = content.length;
        }
        blank_lost(inode, &content);
        text_free(&inode->synced);
        inode->synced = content;
    } else if (is_watching() && mishap == MISHAP_NONE && file_is_named(fd, disk.directory, ".")) {
        disk.changes_synced = disk.change_count;
    }
    errno = EIO;
    return mishap != MISHAP_NONE ? -1 : 0;
}

int fragile_rename(int from_at, const char *from, int to_at, const char *to, unsigned flags)
{
    if (begin_operation() != MISHAP_NONE ||
        syscall(SYS_renameat2, from_at, from, to_at, to, flags) < 0)
        return -1;
    if (is_watching())
        note_change(from, to, find_inode(to_at, to));
    return 0;
}

int fragile_unlinkat(int directory, const char *name, int flags)
{
    if (begin_operation() != MISHAP_NONE)
        return -1;
    struct inode *inode = is_watching() ? find_inode(directory, name) : NULL;
    if (inode != NULL)
        note_change(name, "", inode);
    return (int)syscall(SYS_unlinkat, directory, name, flags);
}

/* ---- What is left ---- */

static struct text surviving_content(const struct inode *inode, uint64_t *seed, bool keeps_nothing)
{
    struct text content = content_of(inode);
    if (seed == NULL)
        return content;
    blank_lost(inode, &content);
    size_t synced = inode->synced.length;
    if (keeps_nothing || content.length < synced) {
        text_clear(&content);
        text_add(&content, inode->synced.data, synced);
        return content;
    }
    if (next_random(seed, 2))
        content.length = synced + next_random(seed, content.length - synced + 1);
    bool written = true, has_holes = next_random(seed, 2);
    for (size_t i = 0; has_holes && i < content.length; i++) {
        if (i % BLOCK_SIZE == 0)
            written = next_random(seed, 4) != 0;
        if (!written)
            content.data[i] = (char)(i < synced ? inode->synced.data[i] : 0);
    }
    return content;
}

/* A name can be given only after its last file has lost it, so that change comes along. */
static void keep_change(bool *kept, int index)
{
    const char *name = disk.changes[index].to;
    kept[index] = true;
    for (int i = index - 1; i >= 0 && name[0] != '\0'; i--) {
        if (!kept[i] && strcmp(disk.changes[i].from, name) == 0)
            keep_change(kept, i);
    }
}

void disk_copy(const char *path, const uint64_t *power_cut_seed)
{
    static struct change names[LIMIT]; /* by inode, with its name in `to` */
    bool kept[COUNT_OF(disk.changes)] = {0};
    uint64_t seed = power_cut_seed != NULL ? *power_cut_seed : 0;
    bool keeps_nothing = power_cut_seed != NULL && seed == 0;
    memset(names, 0, disk.inode_count * sizeof *names);
    for (int i = 0; i < disk.change_count; i++) {
        if (power_cut_seed == NULL || i < disk.changes_synced ||
            (!keeps_nothing && next_random(&seed, 2)))
            keep_change(kept, i);
    }
    for (int i = 0; i < disk.change_count; i++) {
        if (kept[i])
            names[disk.changes[i].inode - disk.inodes] = disk.changes[i];
    }

    for (int i = 0; i < disk.inode_count; i++) {
        struct stat status;
        if (names[i].to[0] == '\0' || fstat(disk.inodes[i].fd, &status) < 0)
            continue;
        char *name = path_join(path, names[i].to);
        struct text content =
            surviving_content(&disk.inodes[i], power_cut_seed ? &seed : NULL, keeps_nothing);
        put_file(name, text_span(&content));
        utimensat(AT_FDCWD, name, (struct timespec[]){status.st_atim, status.st_mtim}, 0);
        text_free(&content);
        free(name);
    }
}

/* Stands between the product and the C library's calls on files. */
#include "rig.h"

#include <fnmatch.h>
#include <glob.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <sys/file.h>

/* Defines what the product gets in place of a call, which is then real_NAME(). */
#define WRAP(type, name, parameters)                      \
    type real_##name parameters __asm__("__real_" #name); \
    type wrap_##name parameters __asm__("__wrap_" #name); \
    type wrap_##name parameters /* NOLINT(bugprone-macro-parentheses) */

enum {
    FAULT_LIMIT = 8,
    DIRECTORY_SLOTS = 251,
};

static struct {
    const char *pattern;
    int error;
} faults[FAULT_LIMIT];
static size_t fault_count;
static bool reports_once;

static uint8_t random_byte;
static size_t room = SIZE_MAX;
static bool is_test; /* the test's own calls are neither noted nor failed */

static struct text noted;
static struct ring unsynced; /* of inodes */
static time_t name_changes[DIRECTORY_SLOTS];

/* ---- The product's calls ---- */

/* Returns false, with errno set, if the call is to fail. */
static bool note(const char *verb, const char *path)
{
    char call[PATH_MAX];
    if (is_test)
        return true;
    snprintf(call, sizeof call, "%s %s", verb,
             strcmp(path_name(path), "innfeed") == 0 ? "." : path_name(path));
    for (size_t i = 0; i < fault_count; i++) {
        errno = faults[i].error;
        if (fnmatch(faults[i].pattern, call, 0) == 0)
            return false;
    }
    if (strstr(verb, "open") == NULL && strcmp(verb, "read") != 0)
        text_format(&noted, "%s\n", call);
    return true;
}

static bool note_on(const char *verb, int fd)
{
    char link[32], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return readlink(link, path, sizeof path - 1) > 0 && note(verb, path);
}

static void note_name(int directory, const char *name)
{
    struct stat status;
    char *parent = path_directory(name);
    if (fstatat(directory, parent, &status, 0) == 0)
        name_changes[status.st_ino % DIRECTORY_SLOTS]++;
    free(parent);
}

static void set_synced(ino_t inode, bool is_synced)
{
    for (size_t left = unsynced.count; left > 0; left--) {
        ino_t other = *(ino_t *)ring_pop(&unsynced, sizeof other);

        if (other != inode)
            *(ino_t *)ring_push(&unsynced, sizeof other) = other;
    }
    if (!is_synced)
        *(ino_t *)ring_push(&unsynced, sizeof inode) = inode;
}

WRAP(int, fdatasync, (int fd))
{
    struct stat status;
    if (reports_once && fcntl(fd, F_GETSIG) != 0)
        return 0;
    if (!note_on("sync", fd) || fstat(fd, &status) < 0) {
        fcntl(fd, F_SETSIG, SIGIO); /* a mark that all descriptors of this open file share */
        return -1;
    }
    set_synced(status.st_ino, true);
    return 0;
}

WRAP(ssize_t, pwrite64, (int fd, const void *bytes, size_t size, off_t offset))
{
    struct stat status;
    if (fstat(fd, &status) < 0)
        return -1;
    size_t growth = max64(offset + (off_t)size - status.st_size, 0);
    if (room != SIZE_MAX && !is_test) {
        size -= smaller(size, growth - smaller(growth, room));
        room -= smaller(growth, room);
    }
    errno = ENOSPC;
    if (size == 0 || !note_on("write", fd))
        return -1;
    ssize_t count = real_pwrite64(fd, bytes, size, offset);
    set_synced(status.st_ino, is_test);
    file_set_modified(fd, clock_now());
    return count;
}

WRAP(ssize_t, write, (int fd, const void *bytes, size_t size))
{
    return wrap_pwrite64(fd, bytes, size, lseek(fd, 0, SEEK_END));
}

WRAP(ssize_t, pread64, (int fd, void *buffer, size_t size, off_t offset))
{
    return fault_count == 0 || note_on("read", fd) ? real_pread64(fd, buffer, size, offset) : -1;
}

WRAP(ssize_t, __pread64_chk, (int fd, void *buffer, size_t size, off_t offset, size_t limit))
{
    assert_true(size <= limit);
    return wrap_pread64(fd, buffer, size, offset);
}

WRAP(int, ftruncate64, (int fd, off_t size))
{
    return note_on("cut", fd) ? real_ftruncate64(fd, size) : -1;
}

WRAP(int, openat64, (int directory, const char *name, int flags, ...))
{
    bool creates = (flags & O_CREAT) != 0 && faccessat(directory, name, F_OK, 0) < 0;
    if (creates)
        note_name(directory, name);
    const char *verb = creates ? "create" : (flags & O_ACCMODE) == O_RDWR ? "reopen" : "open";
    return note(verb, name) ? real_openat64(directory, name, flags, 0664) : -1;
}

WRAP(int, __openat64_2, (int directory, const char *name, int flags))
{
    return wrap_openat64(directory, name, flags);
}

WRAP(int, unlinkat, (int directory, const char *name, int flags))
{
    if (faccessat(directory, name, F_OK, AT_SYMLINK_NOFOLLOW) < 0)
        return -1;
    note_name(directory, name);
    return note("remove", name) ? real_unlinkat(directory, name, flags) : -1;
}

WRAP(int, renameat2,
     (int from_directory, const char *from, int to_directory, const char *to, unsigned flags))
{
    if (faccessat(from_directory, from, F_OK, 0) < 0)
        return -1;
    note_name(from_directory, from);
    note_name(to_directory, to);
    return note("rename", from) ? real_renameat2(from_directory, from, to_directory, to, flags)
                                : -1;
}

WRAP(int, renameat, (int from_directory, const char *from, int to_directory, const char *to))
{
    return wrap_renameat2(from_directory, from, to_directory, to, 0);
}

/* The kernel's clock is too coarse to tell one change of a directory from the next. */
WRAP(int, stat64, (const char *path, struct stat *status))
{
    int result = real_stat64(path, status);
    status->st_ctim = (struct timespec){
        .tv_sec = S_ISDIR(status->st_mode) ? name_changes[status->st_ino % DIRECTORY_SLOTS]
                                           : (time_t)status->st_ino};
    return result;
}

/* ---- For the tests ---- */

void fail_calls(const char *pattern, int error)
{
    assert_true(fault_count < FAULT_LIMIT);
    faults[fault_count].pattern = pattern;
    faults[fault_count++].error = error;
}

void fill_disk(void)
{
    room = 0;
}

void leave_room(size_t bytes)
{
    room = bytes;
}

void lose_writes(const char *pattern)
{
    fail_calls(format("sync %s", pattern), EIO);
    reports_once = true;
}

void mend_disk(void)
{
    reports_once = false;
    room = SIZE_MAX;
    fault_count = 0;
}

const char *calls(void)
{
    const char *all = format("%s", text_span(&noted).data);
    text_free(&noted);
    return all;
}

int count_calls(const char *pattern)
{
    int count = 0;
    for (struct span rest = text_span(&noted), line; span_line(&rest, &line);)
        count += fnmatch(pattern, format("%.*s", SPAN_ARGS(line)), 0) == 0;
    return count;
}

void put_bytes(const char *path, struct span content)
{
    is_test = true;
    int result = file_replace(AT_FDCWD, path, content);
    is_test = false;
    assert_int_equal(result, 0);
}

void append(const char *path, const char *content)
{
    FILE *file = fopen(path, "a");
    assert_true(file != NULL && fputs(content, file) >= 0 && fclose(file) == 0);
}

void remove_file(const char *path)
{
    is_test = true;
    int result = unlinkat(AT_FDCWD, path, 0);
    is_test = false;
    assert_int_equal(result, 0);
}

void put(const char *path, const char *content)
{
    put_bytes(path, span_of(content));
}

/* NULL past the last. */
static const char *match(const char *pattern, int index)
{
    static glob_t found;
    if (index == 0 && glob(pattern, 0, NULL, &found) != 0)
        return NULL;
    if (found.gl_pathv[index] != NULL)
        return format("%s", found.gl_pathv[index]);
    globfree(&found);
    return NULL;
}

#define FOR_EACH_MATCH(path, pattern) \
    for (int index = 0; ((path) = match(pattern, index)) != NULL; index++)

static void load(const char *path, struct text *text)
{
    is_test = true;
    file_load(AT_FDCWD, path, SIZE_MAX, text);
    is_test = false;
}

const char *content(const char *pattern)
{
    struct text text = {0};
    const char *path;
    FOR_EACH_MATCH (path, pattern)
        load(path, &text);
    const char *all = format("%s", text_span(&text).data);
    text_free(&text);
    return all;
}

const char *name_of(const char *pattern)
{
    const char *path, *first = NULL;
    FOR_EACH_MATCH (path, pattern)
        first = first != NULL ? first : path;
    return first != NULL ? first : "";
}

int count_files(const char *pattern)
{
    const char *path;
    int count = 0;
    FOR_EACH_MATCH (path, pattern)
        count++;
    return count;
}

static const char *articles_in(const char *path)
{
    struct text text = {0};
    struct summary summary = {0};
    load(path, &text);
    for (struct span rest = text_span(&text), line; span_line(&rest, &line);) {
        int number = number_in(span_word(&line));
        if (number > 0)
            summary_add(&summary, "", number);
    }
    text_free(&text);
    return summary_take(&summary);
}

static bool is_stamp(struct span part)
{
    return part.length >= 8 && strspn(part.data, "0123456789abcdef-") >= part.length;
}

const char *files(const char *pattern)
{
    const char *path, *list = "";
    FOR_EACH_MATCH (path, pattern) {
        const char *name = "", *articles = articles_in(path);
        for (struct span rest = span_of(path_name(path)); rest.length > 0;) {
            struct span part = span_cut(&rest, '.');
            name = is_stamp(part) ? name : format("%s.%.*s", name, SPAN_ARGS(part));
        }
        list = format("%s; %s%s%s", list, name + 1, articles[0] != '\0' ? ": " : "", articles);
    }
    return list[0] != '\0' ? list + 2 : "";
}

bool is_synced(const char *pattern)
{
    const char *path;
    struct stat status;
    bool are_all = count_files(pattern) > 0;
    FOR_EACH_MATCH (path, pattern) {
        assert_int_equal(stat(path, &status), 0);
        for (size_t i = 0; i < unsynced.count; i++)
            are_all &= *(ino_t *)ring_at(&unsynced, i, sizeof(ino_t)) != status.st_ino;
    }
    return are_all;
}

bool is_locked(const char *pattern)
{
    int fd = open(name_of(pattern), O_RDONLY);
    assert_true(fd >= 0);
    bool is_refused = flock(fd, LOCK_SH | LOCK_NB) < 0;
    close(fd);
    return is_refused;
}

int count_descriptors(void)
{
    return count_files("/proc/self/fd/*");
}

/* So that each run of a test has the same jitter. */
WRAP(ssize_t, getrandom, (void *bytes, size_t size, unsigned flags))
{
    (void)flags;
    memset(bytes, random_byte += 157, size);
    return (ssize_t)size;
}

void reset_disk(void)
{
    random_byte = 0;
    mend_disk();
    text_free(&noted);
    ring_free(&unsynced);
}

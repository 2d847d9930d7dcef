#include "outfeed/queue/gate.h"

#include "outfeed/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    WRITE_SIZE = 64 * 1024
};

struct listed {
    struct original original;
    char *path, *checkpoint;
};

/* It keeps no descriptor, since there may be thousands of drafts. */
struct draft {
    char *path;
    struct text unwritten;
    int64_t size;
    int error;
    bool exists, is_published;
};

static PRINTF_LIKE(3) int fail(struct gate *gate, int error, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (gate->error.length == 0)
        text_format_list(&gate->error, format, arguments);
    va_end(arguments);
    return error;
}

void gate_free(struct gate *gate)
{
    while (gate->originals.count > 0) {
        struct listed *listed = pointers_pop(&gate->originals);
        free(listed->path);
        free(listed->checkpoint);
        free(listed);
    }
    while (gate->drafts.count > 0) {
        struct draft *draft = pointers_pop(&gate->drafts);
        if (draft->exists)
            unlinkat(AT_FDCWD, draft->path, 0);
        text_free(&draft->unwritten);
        free(draft->path);
        free(draft);
    }
    ring_free(&gate->originals);
    ring_free(&gate->drafts);
    text_free(&gate->error);
}

/* ---- Drafts ---- */

struct draft *gate_add_draft(struct gate *gate, const char *path)
{
    struct draft *draft = memory_zeroed(sizeof *draft);
    draft->path = memory_string(path);
    pointers_push(&gate->drafts, draft);
    return draft;
}

static void write_draft(struct draft *draft, bool and_sync)
{
    int flags = O_WRONLY | O_NOFOLLOW | O_CLOEXEC | (draft->exists ? 0 : O_CREAT | O_TRUNC);
    int fd = draft->error == 0 ? openat(AT_FDCWD, draft->path, flags, 0664) : -1;
    if (fd >= 0) {
        draft->exists = true;
        draft->error = file_write_at(fd, text_span(&draft->unwritten), draft->size);
        if (draft->error == 0 && and_sync && fdatasync(fd) < 0)
            draft->error = -errno;
        if (close(fd) < 0 && draft->error == 0)
            draft->error = -errno;
    } else if (draft->error == 0) {
        draft->error = -errno;
    }
    draft->size += (int64_t)draft->unwritten.length;
    text_free(&draft->unwritten);
}

void draft_add(struct draft *draft, struct span bytes)
{
    text_add(&draft->unwritten, bytes.data, bytes.length);
    if (draft->unwritten.length >= WRITE_SIZE)
        write_draft(draft, false);
}

void draft_add_range(struct draft *draft, int fd, int64_t start, int64_t end)
{
    char chunk[WRITE_SIZE];
    while (start < end && draft->error == 0) {
        ssize_t count = file_read_at(fd, chunk, (size_t)min64(sizeof chunk, end - start), start);
        if (count <= 0)
            draft->error = count < 0 ? (int)count : -ESTALE;
        else
            draft_add(draft, (struct span){chunk, (size_t)count});
        start += count;
    }
}

static int sync_draft(struct gate *gate, struct draft *draft)
{
    write_draft(draft, true);
    return draft->error == 0 ? 0
                             : fail(gate, draft->error, "cannot write %s: %s", draft->path,
                                    strerror(-draft->error));
}

/* `renamed` is the result of giving it that name. */
static int sync_name(struct gate *gate, struct draft *draft, const char *path, int renamed)
{
    if (renamed < 0)
        return fail(gate, renamed, "cannot make %s: %s", path, strerror(-renamed));
    draft->exists = false;
    int result = file_sync_name(path);
    draft->is_published = result == 0;
    return result == 0 ? 0 : fail(gate, result, "cannot sync %s: %s", path, strerror(-result));
}

int gate_publish(struct gate *gate, struct draft *draft, const char *path)
{
    int result = sync_draft(gate, draft);
    if (result < 0)
        return result;
    result = file_move(AT_FDCWD, draft->path, AT_FDCWD, path);
    return result == -EEXIST ? result : sync_name(gate, draft, path, result);
}

/* ---- Originals ---- */

void gate_add_original(struct gate *gate, const struct original *original)
{
    struct listed *listed = memory_zeroed(sizeof *listed);
    *listed =
        (struct listed){*original, memory_string(original->path),
                        original->checkpoint != NULL ? memory_string(original->checkpoint) : NULL};
    listed->original.path = listed->path;
    listed->original.checkpoint = listed->checkpoint;
    pointers_push(&gate->originals, listed);
}

int gate_copy_original(struct gate *gate, struct draft *draft, const char *path)
{
    struct stat status = {0};
    int fd = openat(AT_FDCWD, path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    int result = fd < 0 || fstat(fd, &status) < 0 ? -errno : 0;
    if (result == 0) {
        gate_add_original(
            gate, &(struct original){.path = path, .inode = status.st_ino, .size = status.st_size});
        draft_add_range(draft, fd, 0, status.st_size);
    }
    if (fd >= 0)
        close(fd);
    return result;
}

/* Returns 0 if it may go, and then sets `status`. */
static int check(struct gate *gate, const struct original *original, struct stat *status)
{
    const char *path = original->path;
    if (original->senseless_lines > 0)
        return fail(gate, -EILSEQ, "%s is kept, as %" PRId64 " of its lines name%s no article",
                    path, original->senseless_lines, original->senseless_lines == 1 ? "s" : "");

    int fd = openat(AT_FDCWD, path, O_RDONLY | O_NONBLOCK | O_CLOEXEC), result = 0;
    if (fd >= 0 && file_has_certain_writer(fd))
        result = fail(gate, -EBUSY, "%s is kept, as a process has it open for writing", path);
    else if (fd < 0 || fstat(fd, status) < 0)
        result = fail(gate, -errno, "cannot check %s: %m", path);
    else if (status->st_ino != original->inode || status->st_size != original->size)
        result = fail(gate, -ESTALE, "%s is kept, as it has changed since it was read", path);
    if (fd >= 0)
        close(fd);
    return result;
}

static int remove_original(struct gate *gate, const struct original *original)
{
    struct stat status;
    int result = check(gate, original, &status);
    if (result == 0 && unlinkat(AT_FDCWD, original->path, 0) < 0)
        result = fail(gate, -errno, "cannot remove %s: %m", original->path);
    if (result == 0 && original->checkpoint != NULL)
        unlinkat(AT_FDCWD, original->checkpoint, 0); /* one that stays does no harm */
    return result;
}

int gate_remove_originals(struct gate *gate)
{
    for (size_t i = 0; i < gate->drafts.count; i++) {
        const struct draft *draft = pointers_at(&gate->drafts, i);
        if (!draft->is_published &&
            (draft->size > 0 || draft->unwritten.length > 0 || draft->error != 0))
            return fail(gate, draft->error != 0 ? draft->error : -EINVAL, "%s is not yet safe",
                        draft->path);
    }

    int first_error = 0;
    for (size_t i = 0; i < gate->originals.count; i++) {
        int result =
            remove_original(gate, &((struct listed *)pointers_at(&gate->originals, i))->original);
        first_error = first_error != 0 ? first_error : result;
    }
    return first_error;
}

int gate_replace_original(struct gate *gate)
{
    const struct original *original =
        &((struct listed *)pointers_at(&gate->originals, 0))->original;
    struct draft *draft = pointers_at(&gate->drafts, 0);
    struct stat status = {0};
    int result = sync_draft(gate, draft);
    if (result == 0)
        result = check(gate, original, &status);
    if (result < 0)
        return result;

    chmod(draft->path, status.st_mode & 0777);
    return sync_name(gate, draft, original->path,
                     renameat(AT_FDCWD, draft->path, AT_FDCWD, original->path) < 0 ? -errno : 0);
}

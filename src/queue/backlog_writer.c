#include "outfeed/queue/backlog_writer.h"

#include "outfeed/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#define FILE_SIZE INT64_C(10000000)
#define FILE_TIME (5 * MINUTE)

enum {
    WRITE_SIZE = 128 * 1024,
    UNSYNCED_LIMIT = 24,   /* files, each with a descriptor; the last one then just grows */
    SMALL_FILE_LIMIT = 64, /* likewise, for a backlog that its reader fails to cut back */
};

static bool is_appending(const struct backlog_writer *writer, const struct backlog_file *file)
{
    return writer->appending[file->kind] == file;
}

static void close_file(struct backlog_file *file)
{
    if (file->written.fd >= 0)
        close(file->written.fd);
    file->written.fd = -1;
}

void backlog_writer_seal(struct backlog_writer *writer, struct backlog_file *file)
{
    if (!is_appending(writer, file))
        return;
    writer->appending[file->kind] = NULL;
    flock(file->written.fd, LOCK_UN); /* a commit's copy of the descriptor would keep it */
    if (!file->written.unsynced)
        close_file(file);
}

void backlog_writer_let_go(struct backlog_writer *writer, struct backlog_file *file)
{
    backlog_writer_seal(writer, file);
    for (size_t left = file->written.unsynced ? writer->unsynced.count : 0; left > 0; left--) {
        struct backlog_file *other = pointers_pop(&writer->unsynced);
        if (other != file)
            pointers_push(&writer->unsynced, other);
    }
    close_file(file);
    file->written = (struct written){.fd = -1};
}

void backlog_writer_forget(struct backlog_writer *writer, struct backlog_file *file, bool is_gone)
{
    if (file->written.unsynced && !is_gone) {
        commit_sync(store_next_commit(writer->files->store), file->written.fd);
        writer->forgotten++;
    }
    backlog_writer_let_go(writer, file);
    backlog_files_remove(writer->files, file);
}

/* The lock keeps other processes from reading the file, unless one took it before it was locked. */
static int create_locked(struct store *store, const char *name, struct stat *status)
{
    int fd = store_create(store, name);
    if (fd >= 0 && (flock(fd, LOCK_EX | LOCK_NB) < 0 || fstat(fd, status) < 0 ||
                    !file_is_named(fd, store->directory, name))) {
        close(fd);
        return -EEXIST;
    }
    return fd;
}

static int start_file(struct backlog_writer *writer, enum backlog_kind kind)
{
    struct backlog_files *files = writer->files;
    int fd = -EEXIST;
    for (int64_t stamp = backlog_files_next_stamp(files), end = stamp + 1000;
         fd == -EEXIST && stamp < end; stamp++) {
        struct stat status = {0};
        char *name = backlog_files_name(files, kind, stamp);
        fd = create_locked(files->store, name, &status);
        if (fd >= 0) {
            struct backlog_file *file = writer->appending[kind] = backlog_files_add(files, name);
            file->written =
                (struct written){.created = clock_now(), .fd = fd, .inode = status.st_ino};
            file->due = kind == BACKLOG_DEFERRED ? NEVER : 0;
        }
        free(name);
    }
    return fd < 0 ? fd : 0;
}

/* A power cut could take the end of one file and spare the next, which strict order cannot allow.
 */
static bool may_start_file(const struct backlog_writer *writer)
{
    const struct store *store = writer->files->store;
    return !writer->ordered || store_is_safe(store, writer->last_commit) ||
           store->sync_error != 0 || writer->files->by_name.count == 0;
}

static bool is_full(const struct backlog_writer *writer, const struct backlog_file *file,
                    size_t more)
{
    int64_t size = file->size + (int64_t)more;
    bool is_large =
        writer->file_size > 0 && writer->file_size < FILE_SIZE
            ? size > writer->file_size && writer->files->by_name.count < SMALL_FILE_LIMIT
            : size >= FILE_SIZE && clock_now() - file->written.created >= FILE_TIME;
    /* After a failed sync no file is removed, so there is no use in small ones. */
    return is_large && !writer->keeps_together && writer->files->store->sync_error == 0 &&
           writer->unsynced.count + writer->forgotten < UNSYNCED_LIMIT && may_start_file(writer);
}

/* A checkpoint knows its file by how that starts. Entries that are saved again would otherwise make
 * a twin of the file that they came from, and its checkpoint would say that they are done. */
static void sign_first_line(const struct backlog_file *file, struct text *line)
{
    line->length--;
    text_format(line, " f=%" PRId64 "\n", file->written.created);
}

static void book(struct backlog_writer *writer, struct backlog_file *file, const struct ring *queue,
                 size_t count, size_t bytes)
{
    backlog_files_resize(writer->files, file, file->size + (int64_t)bytes);
    line_count_add(&file->count, (int64_t)count);
    for (size_t i = 0; i < count; i++)
        backlog_files_note_entry(writer->files, file, entries_at(queue, i));
    if (!file->written.unsynced)
        pointers_push(&writer->unsynced, file);
    file->written.unsynced = true;
    writer->last_commit = store_note_copies(writer->files->store);
}

/* A file that may end in half a line is given up, and so is one that may grow no more. */
static void give_up_if_spoilt(struct backlog_writer *writer, struct backlog_file *file, int error)
{
    struct stat status;
    if (file->size == 0) {
        unlinkat(writer->files->store->directory, file->name, 0);
        backlog_writer_forget(writer, file, true);
    } else if (error == -EFBIG || fstat(file->written.fd, &status) < 0 ||
               status.st_size != file->size) {
        backlog_writer_seal(writer, file);
    }
}

static ssize_t append_to(struct backlog_writer *writer, struct backlog_file *file,
                         const struct ring *queue, size_t count)
{
    struct text lines = {0};
    size_t taken = 0;
    do {
        entry_format(entries_at(queue, taken++), &lines);
        if (file->size == 0 && taken == 1)
            sign_first_line(file, &lines);
    } while (taken < count && lines.length < WRITE_SIZE &&
             (writer->file_size == 0 || !is_full(writer, file, lines.length)));

    int result = store_append(file->written.fd, text_span(&lines), file->size);
    if (result == 0)
        book(writer, file, queue, taken, lines.length);
    else
        give_up_if_spoilt(writer, file, result);
    text_free(&lines);
    return result < 0 ? result : (ssize_t)taken;
}

ssize_t backlog_writer_append(struct backlog_writer *writer, enum backlog_kind kind,
                              const struct ring *queue, size_t count)
{
    struct backlog_file *file = writer->appending[kind];
    if (file != NULL &&
        !file_is_named(file->written.fd, writer->files->store->directory, file->name))
        backlog_writer_forget(writer, file, false); /* somebody has moved or removed it */
    else if (file != NULL && is_full(writer, file, 0))
        backlog_writer_seal(writer, file);

    int result = 0;
    if (writer->appending[kind] == NULL)
        result = may_start_file(writer) ? start_file(writer, kind) : -EAGAIN;
    return writer->appending[kind] != NULL
               ? append_to(writer, writer->appending[kind], queue, count)
               : result;
}

static int64_t safe_size(const struct store *store, const struct written *written)
{
    return store_is_safe(store, written->syncing) ? written->syncing_size : written->safe_size;
}

void backlog_writer_commit(struct backlog_writer *writer)
{
    struct store *store = writer->files->store;
    while (writer->unsynced.count > 0) {
        struct backlog_file *file = pointers_pop(&writer->unsynced);
        struct written *written = &file->written;
        commit_sync(store_next_commit(store), written->fd);
        written->safe_size = safe_size(store, written);
        written->syncing_size = file->size;
        written->syncing = store_next_commit_number(store);
        written->unsynced = false;
        if (!is_appending(writer, file))
            close_file(file);
    }
    ring_free(&writer->unsynced);
    writer->forgotten = 0;
}

/* Another process may have read the file meanwhile, and used its name again. */
static void undo_file(const struct store *store, const struct backlog_file *file)
{
    struct stat status;
    int64_t size = safe_size(store, &file->written);
    int fd = file->written.created != 0 && size < file->size
                 ? openat(store->directory, file->name, O_WRONLY | O_CLOEXEC)
                 : -1;
    if (fd < 0)
        return;
    if (fstat(fd, &status) == 0 && status.st_ino == file->written.inode &&
        status.st_size == file->size) {
        if (size > 0)
            store_cut_back(fd, size);
        else
            unlinkat(store->directory, file->name, 0);
    }
    close(fd);
}

/* The newest first, so that a kill meanwhile leaves no gap. */
void backlog_writer_undo(struct backlog_writer *writer)
{
    for (int kind = 0; kind < BACKLOG_KINDS; kind++) {
        for (struct backlog_file *file =
                 LAST_OF(&writer->files->of_kind[kind], struct backlog_file);
             file != NULL; file = PREVIOUS_OF(file))
            undo_file(writer->files->store, file);
    }
}

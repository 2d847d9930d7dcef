#include "outfeed/queue/sieve.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/queue/compact.h"
#include "outfeed/queue/shrink.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define COMMIT_POLL (10 * MILLISECOND)

enum {
    WORK_A_TURN = 8192, /* entries */
    WORK_A_FILE = 256,
    WORK_A_WRITE = 32,
    BYTES_A_WRITE = 64 * 1024,
    PICKED_A_WRITE = 256,
    GAPS_TO_A_FILE = 32, /* a smaller gap is not worth the syncs that closing it takes */
};

/* The file in hand. */
struct sifting {
    struct batch batch; /* whose name is NULL between files */
    bool is_writable, is_changed, is_read;
    int64_t blanked, gap_end; /* all between these is yet to be blanked, */
    struct ring picked;       /* and these entries lie there */
    int64_t kept_end;         /* of the last line that stays */
    int64_t kept_bytes, largest_gap;
    int64_t modified;
};

struct sieve {
    struct backlog_writer *writer;
    struct store *store;
    struct sieve_order order;
    struct timer *timer;
    struct ring names; /* of the files that are yet to come */
    struct sifting file;
    struct shrink *copy;
    struct compaction *compaction;
    bool is_stopped, has_ended;
    int result;
};

static void put_aside(struct sieve *sieve, struct backlog_file *file)
{
    if (backlog_files_requeue(sieve->writer->files, file, BACKLOG_DEFERRED) == 0)
        file->due = sieve->order.due;
}

static void leave_file(struct sieve *sieve, bool is_gone)
{
    struct sifting *sifting = &sieve->file;
    struct backlog_files *files = sieve->writer->files;
    struct backlog_file *file = table_find(&files->by_name, span_of(sifting->batch.name));
    bool is_whole = sifting->is_read && sieve->result == 0;
    batch_close(&sifting->batch);
    entries_free(&sifting->picked);
    *sifting = (struct sifting){0};
    if (file != NULL && is_gone) {
        backlog_writer_forget(sieve->writer, file, true);
    } else if (file != NULL) {
        backlog_files_recount(files, file);
        if (sieve->order.due != 0 && is_whole)
            put_aside(sieve, file);
    }
}

static void on_compacted(void *owner, int result)
{
    struct sieve *sieve = owner;
    sieve->compaction = NULL;
    if (result < 0)
        log_trouble(sieve->file.batch.name, "cannot free the space of what is dropped or sent: %s",
                    strerror(-result));
    leave_file(sieve, false);
    timer_set(sieve->timer, 0);
}

/* A checkpoint knows its file by its time, and must not be taken for that of the changed one. */
static void end_file(struct sieve *sieve)
{
    struct sifting *file = &sieve->file;
    int fd = file->batch.lines.fd;
    bool is_whole = file->is_read && sieve->result == 0;
    struct stat status;
    if (is_whole && file->kept_bytes == 0 && fstat(fd, &status) == 0 &&
        status.st_size == file->batch.size &&
        unlinkat(sieve->store->directory, file->batch.name, 0) == 0) {
        store_note_names(sieve->store);
        leave_file(sieve, true);
        return;
    }
    if (file->is_changed) {
        file_set_modified(fd, file->modified + 1);
        commit_sync(store_next_commit(sieve->store), fd);
    }
    int64_t least_gap = file->kept_bytes / GAPS_TO_A_FILE + 1;
    if (is_whole && file->is_changed && file->largest_gap >= least_gap &&
        file_is_named(fd, sieve->store->directory, file->batch.name))
        sieve->compaction = compact_start(sieve->store->directory, file->batch.name, least_gap,
                                          on_compacted, sieve);
    if (sieve->compaction == NULL)
        leave_file(sieve, false);
}

static void take_descriptor(struct sieve *sieve, int fd)
{
    batch_switch(&sieve->file.batch, fd, 0);
    sieve->file.is_writable = true;
}

static void on_copied(void *owner, int fd, int64_t cut)
{
    struct sieve *sieve = owner;
    (void)cut;
    sieve->copy = NULL;
    if (fd >= 0)
        take_descriptor(sieve, fd);
    else
        sieve->result = fd;
    timer_set(sieve->timer, 0);
}

/* A batch that another user has dropped in is first replaced by a copy of our own. */
static int make_writable(struct sieve *sieve)
{
    const struct batch *batch = &sieve->file.batch;
    int fd = openat(sieve->store->directory, batch->name, O_RDWR | O_CLOEXEC);
    if (fd >= 0)
        take_descriptor(sieve, fd);
    else if (errno == EACCES)
        sieve->copy = shrink_start(sieve->store, batch->name, batch->lines.fd, 0, on_copied, sieve);
    return fd >= 0 || sieve->copy != NULL ? 0 : -errno;
}

static void adopt(struct sieve *sieve, const struct batch *batch)
{
    sieve->file = (struct sifting){.batch = *batch, .modified = batch->modified};
    sieve->file.batch.keeper = sieve->store;
}

static int open_next(struct sieve *sieve)
{
    struct batch batch;
    char *name = pointers_pop(&sieve->names);
    int result = batch_open(&batch, sieve->store->directory, name);
    if (result == 0)
        adopt(sieve, &batch);
    free(name);
    return result == -ENOENT ? 0 : result;
}

static int blank_some(struct sieve *sieve)
{
    struct sifting *file = &sieve->file;
    if (!file->is_writable)
        return make_writable(sieve);
    int64_t end = min64(file->gap_end, file->blanked + BYTES_A_WRITE);
    file->is_changed = true;
    int result = compact_blank(file->batch.lines.fd, file->blanked, end);
    file->blanked = end;
    while (result == 0 && end == file->gap_end && file->picked.count > 0)
        sieve->order.dropped(sieve->order.owner, entries_pop(&file->picked));
    return result;
}

static void note_gap(struct sifting *file, int64_t end)
{
    file->blanked = max64(file->blanked, file->kept_end);
    file->gap_end = end;
    file->largest_gap = max64(file->largest_gap, end - file->kept_end);
}

static int read_next(struct sieve *sieve)
{
    struct sifting *file = &sieve->file;
    struct entry *entry = NULL;
    int result = batch_next(&file->batch, &entry);
    if (result == 0) {
        file->is_read = true;
        note_gap(file, file->batch.size);
    }
    if (result <= 0)
        return result == -EAGAIN ? 0 : result;

    int64_t start = entry->position,
            end = file->batch.lines.offset > start ? file->batch.lines.offset : file->batch.size;
    if (sieve->order.picks != NULL && sieve->order.picks(sieve->order.owner, entry)) {
        entry_move(entry, HOME_NONE, start);
        entries_push(&file->picked, entry);
        if (file->picked.count == PICKED_A_WRITE)
            note_gap(file, end);
        return 0;
    }
    entry_release(entry);
    note_gap(file, start);
    file->kept_end = end;
    file->kept_bytes += end - start;
    return 0;
}

static void take_turn(void *owner)
{
    struct sieve *sieve = owner;
    struct sifting *file = &sieve->file;
    for (int work = 0; sieve->copy == NULL && sieve->compaction == NULL && !sieve->has_ended;) {
        bool goes_on = !sieve->is_stopped && sieve->result == 0;
        if (work >= WORK_A_TURN) {
            timer_set(sieve->timer, 0);
            return;
        }
        if (file->batch.name == NULL && goes_on && store_is_congested(sieve->store)) {
            store_hurry(sieve->store);
            timer_set(sieve->timer, clock_now() + COMMIT_POLL);
            return;
        }
        if (file->batch.name == NULL) {
            sieve->has_ended = !goes_on || sieve->names.count == 0;
            sieve->result = sieve->has_ended ? sieve->result : open_next(sieve);
            work += WORK_A_FILE;
        } else if (goes_on && file->blanked < file->gap_end) {
            sieve->result = blank_some(sieve);
            work += WORK_A_WRITE;
        } else if (goes_on && !file->is_read) {
            sieve->result = read_next(sieve);
            work++;
        } else {
            file->is_read &= file->blanked >= file->gap_end;
            end_file(sieve);
        }
    }
}

struct sieve *sieve_start(struct backlog_writer *writer, struct batch *reading,
                          struct sieve_order order)
{
    struct sieve *sieve = memory_zeroed(sizeof *sieve);
    *sieve = (struct sieve){.writer = writer,
                            .store = writer->files->store,
                            .order = order,
                            .timer = timer_new(take_turn, sieve)};
    if (reading != NULL)
        adopt(sieve, reading);
    for (int kind = 0; kind < BACKLOG_KINDS && order.picks != NULL; kind++) {
        struct backlog_file *file;
        FOR_EACH (file, &writer->files->of_kind[kind]) {
            backlog_writer_seal(writer, file);
            if (reading == NULL || strcmp(file->name, reading->name) != 0)
                pointers_push(&sieve->names, memory_string(file->name));
        }
    }
    timer_set(sieve->timer, 0);
    return sieve;
}

void sieve_stop(struct sieve *sieve)
{
    sieve->is_stopped = true;
}

bool sieve_has_ended(const struct sieve *sieve, int *result)
{
    *result = sieve->result;
    return sieve->has_ended;
}

void sieve_free(struct sieve *sieve)
{
    if (sieve == NULL)
        return;
    shrink_cancel(sieve->copy);
    compact_abandon(sieve->compaction);
    if (sieve->file.batch.name != NULL)
        batch_close(&sieve->file.batch);
    entries_free(&sieve->file.picked);
    pointers_free(&sieve->names);
    timer_free(sieve->timer);
    free(sieve);
}

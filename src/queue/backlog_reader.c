#include "outfeed/queue/backlog_reader.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/queue/shrink.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Entries of a .D file that are not yet due go into the next one. Leaving each file alone for a
 * while, the longer the more it holds, keeps that copying cheap. */
#define REST_TIME (200 * MILLISECOND)
#define REST_TIME_A_LINE INT64_C(100)

#define SHRINK_RETRY (5 * SECOND)

enum {
    FILES_A_CALL = 32 /* that turn out to hold nothing, before the loop gets a turn */
};

/* The caller has dealt with the batch. */
static void leave_file(struct backlog_reader *reader)
{
    shrink_cancel(reader->shrink);
    *reader = (struct backlog_reader){.files = reader->files,
                                      .writer = reader->writer,
                                      .read_deferred = reader->read_deferred,
                                      .checkpoint = reader->checkpoint};
}

static void close_file(struct backlog_reader *reader, bool is_gone)
{
    if (reader->peeked != NULL)
        entry_release(reader->peeked);
    batch_close(&reader->batch);
    backlog_writer_forget(reader->writer, reader->file, is_gone);
    leave_file(reader);
}

static void unread(struct backlog_reader *reader, struct entry *entry)
{
    mark_reopen(&reader->batch.resume, entry->position - reader->shift);
    line_count_add(&reader->file->count, 1);
    entry_release(entry);
}

static void unpeek(struct backlog_reader *reader)
{
    if (reader->peeked != NULL)
        unread(reader, reader->peeked);
    reader->peeked = NULL;
}

void backlog_reader_give_back(struct backlog_reader *reader, struct entry *entry)
{
    unpeek(reader);
    reader->taken--;
    unread(reader, entry);
}

void backlog_reader_surrender(struct backlog_reader *reader, struct batch *batch)
{
    unpeek(reader);
    *batch = reader->batch;
    leave_file(reader);
}

void backlog_reader_close(struct backlog_reader *reader)
{
    if (reader->file != NULL)
        close_file(reader, false);
    free(reader->checkpoint);
    reader->checkpoint = NULL;
}

static struct backlog_file *find_due(const struct backlog_files *files, int64_t now, int64_t *retry)
{
    struct backlog_file *file;
    FOR_EACH (file, &files->of_kind[BACKLOG_DEFERRED]) {
        int64_t rested = file->written.created + REST_TIME + file->count.lines * REST_TIME_A_LINE;
        int64_t due = file->due > rested ? file->due : rested;
        if (due <= now)
            break;
        if (due < *retry)
            *retry = due;
    }
    return file;
}

/* An .R file that was begun; else a .D file that is due and the oldest .B file, in turns. */
static struct backlog_file *choose_file(struct backlog_reader *reader, int64_t now, int64_t *retry)
{
    const struct backlog_files *files = reader->files;
    if (!list_is_empty(&files->of_kind[BACKLOG_READING]))
        return FIRST_OF(&files->of_kind[BACKLOG_READING], struct backlog_file);

    struct backlog_file *waiting = FIRST_OF(&files->of_kind[BACKLOG_WAITING], struct backlog_file);
    if (now == NEVER && files->held_count > 0)
        waiting = FIRST_OF(&files->of_kind[BACKLOG_HELD], struct backlog_file);
    struct backlog_file *deferred =
        waiting == NULL || !reader->read_deferred ? find_due(files, now, retry) : NULL;
    reader->read_deferred = deferred != NULL;
    return deferred != NULL ? deferred : waiting;
}

static int rename_to_reading(struct backlog_reader *reader, struct backlog_file *file)
{
    struct store *store = reader->files->store;
    char *name = backlog_files_name(reader->files, BACKLOG_READING, 0);
    backlog_writer_seal(reader->writer, file);
    int result = file_move(store->directory, file->name, store->directory, name);
    if (result == 0) {
        store_note_names(store);
        backlog_files_rename(reader->files, file, name);
    }
    free(name);
    return result;
}

/* The name may differ from the peer's in letter case. */
static void note_checkpoint(struct backlog_reader *reader)
{
    struct store *store = reader->files->store;
    char *name = memory_format("%s" BATCH_CHECKPOINT, reader->file->name);
    if (reader->checkpoint != NULL && strcmp(reader->checkpoint, name) != 0)
        commit_unlink(store_next_commit(store), store->directory, reader->checkpoint);
    free(reader->checkpoint);
    reader->checkpoint = name;
}

static int open_file(struct backlog_reader *reader, struct backlog_file *file)
{
    bool was_begun = file->kind == BACKLOG_READING;
    int result = was_begun ? 0 : rename_to_reading(reader, file);
    if (result == 0)
        result = batch_open(&reader->batch, reader->files->store->directory, file->name);
    if (result < 0)
        return result;
    if (reader->batch.busy) {
        batch_close(&reader->batch);
        return -EBUSY;
    }
    reader->file = file;
    reader->batch.keeper = reader->files->store;
    note_checkpoint(reader);
    if (was_begun)
        shrink_clean_up(reader->files->store, file->name);
    if (file->count.job != NULL || file->size != reader->batch.size)
        backlog_files_count(reader->files, file, &reader->batch);
    return 0;
}

bool backlog_reader_awaits_removal(const struct backlog_reader *reader)
{
    return reader->file != NULL && reader->peeked == NULL && batch_is_at_end(&reader->batch);
}

static bool is_finished(const struct backlog_reader *reader)
{
    return backlog_reader_awaits_removal(reader) && reader->taken == 0 &&
           store_is_safe(reader->files->store, reader->last_commit);
}

static int remove_file(struct backlog_reader *reader)
{
    /* Somebody may have opened a batch to add to it, just as it was being adopted. */
    struct stat status;
    if (fstat(reader->batch.lines.fd, &status) == 0 && status.st_size > reader->batch.size) {
        batch_grow(&reader->batch, status.st_size);
        backlog_files_count(reader->files, reader->file, &reader->batch);
        return 0;
    }
    if (unlinkat(reader->files->store->directory, reader->file->name, 0) < 0 && errno != ENOENT)
        return -errno;
    store_note_names(reader->files->store);
    close_file(reader, true);
    return 0;
}

static int read_entry(struct backlog_reader *reader)
{
    int64_t before = reader->batch.lines_read;
    int result = batch_next(&reader->batch, &reader->peeked);
    line_count_add(&reader->file->count, before - reader->batch.lines_read);
    if (result == 1) {
        reader->peeked->position += reader->shift;
        reader->file->oldest = reader->peeked->arrived;
    }
    return result < 0 ? result : 0;
}

int backlog_reader_peek(struct backlog_reader *reader, int64_t now, int64_t *retry)
{
    int result = 0;
    for (int files = 0; result == 0 && reader->peeked == NULL;) {
        if (reader->file == NULL) {
            struct backlog_file *file = choose_file(reader, now, retry);
            if (file == NULL)
                break;
            result = ++files > FILES_A_CALL ? -EAGAIN : open_file(reader, file);
            if (result == -ENOENT) {
                backlog_writer_forget(reader->writer, file, false);
                result = 0;
            }
        } else if (!batch_is_at_end(&reader->batch)) {
            result = read_entry(reader);
        } else if (is_finished(reader)) {
            result = remove_file(reader);
        } else {
            break;
        }
    }
    return result;
}

struct entry *backlog_reader_take(struct backlog_reader *reader)
{
    struct entry *entry = reader->peeked;
    reader->peeked = NULL;
    reader->taken++;
    return entry;
}

void backlog_reader_release(struct backlog_reader *reader, bool saved)
{
    reader->taken--;
    reader->progressed = true;
    if (saved)
        reader->last_commit = store_next_commit_number(reader->files->store);
}

bool backlog_reader_waive_commit(struct backlog_reader *reader)
{
    bool was_waiting = !store_is_safe(reader->files->store, reader->last_commit);
    reader->last_commit = 0;
    return was_waiting;
}

int64_t backlog_reader_offset(const struct backlog_reader *reader)
{
    return reader->file != NULL ? reader->batch.resume.next : 0;
}

static void on_shrunk(void *owner, int fd, int64_t cut)
{
    struct backlog_reader *reader = owner;
    reader->shrink = NULL;
    reader->lacks_room = fd == -ENOSPC || fd == -EDQUOT;
    if (reader->lacks_room) {
        store_hurry(reader->files->store);
        return;
    }
    if (fd < 0) {
        log_trouble(reader->file->name,
                    "cannot free the space of what is dropped or sent: %s; "
                    "trying again",
                    strerror(-fd));
        reader->next_shrink = clock_now() + SHRINK_RETRY;
        return;
    }
    batch_switch(&reader->batch, fd, cut);
    backlog_writer_let_go(reader->writer, reader->file);
    backlog_files_resize(reader->files, reader->file, reader->batch.size);
    if (reader->file->count.job != NULL)
        backlog_files_count(reader->files, reader->file, &reader->batch);
    reader->shift += cut;
    reader->cut = 0;
    reader->progressed = true;
    store_hurry(reader->files->store);
}

/* `done` is the offset before which all will be done with after the next commit. */
static void shrink_if_worthwhile(struct backlog_reader *reader, int64_t done, int64_t worthwhile)
{
    struct store *store = reader->files->store;
    int64_t cut = store_is_safe(store, reader->cut_commit) ? reader->cut : 0;
    if (store_is_safe(store, reader->last_commit))
        cut = done;
    reader->cut = done;
    reader->cut_commit = store_next_commit_number(store);
    if (cut < worthwhile || reader->shrink != NULL || reader->lacks_room ||
        clock_now() < reader->next_shrink)
        return;
    reader->shrink =
        shrink_start(store, reader->file->name, reader->batch.lines.fd, cut, on_shrunk, reader);
    if (reader->shrink == NULL)
        on_shrunk(reader, -errno, cut);
}

void backlog_reader_commit(struct backlog_reader *reader, struct mark *held, int64_t worthwhile)
{
    struct store *store = reader->files->store;
    if (is_finished(reader))
        remove_file(reader);
    if (reader->file == NULL && reader->checkpoint != NULL &&
        list_is_empty(&reader->files->of_kind[BACKLOG_READING])) {
        commit_unlink(store_next_commit(store), store->directory, reader->checkpoint);
        backlog_reader_close(reader);
    }
    if (reader->file == NULL || (!reader->progressed && worthwhile == NEVER))
        return;

    struct text content = {0};
    if (reader->peeked != NULL)
        mark_add_open(held, reader->peeked->position);
    mark_shift(held, -reader->shift);
    batch_checkpoint(&reader->batch, held, &content);
    if (reader->progressed)
        commit_write(store_next_commit(store), store->directory, reader->checkpoint,
                     text_span(&content));
    reader->progressed = false;
    text_free(&content);
    shrink_if_worthwhile(reader, mark_lowest(held), worthwhile);
}

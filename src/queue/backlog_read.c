/* A backlog's .R file: which file becomes it, reading it, and when it may go. */
#include "outfeed/queue/backlog_internal.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Entries of a .D file that are not yet due go into the next one. Leaving each file alone for a
 * while, the longer the more it holds, keeps that copying cheap. */
#define REST_TIME (200 * MILLISECOND)
#define REST_TIME_A_LINE INT64_C(100)

bool backlog_claim(struct backlog *backlog)
{
    if (backlog->claimed || !store_claim(backlog->store, BACKLOG_CLAIM, backlog->peer))
        return backlog->claimed;
    backlog->claimed = true;
    backlog->scanned = false;

    /* The last reader has changed files since they were counted. */
    backlog_forget_all(backlog);
    return true;
}

bool backlog_is_claimed(const struct backlog *backlog)
{
    return backlog->claimed;
}

void backlog_close_reader(struct backlog *backlog)
{
    if (backlog->reading == NULL)
        return;
    if (backlog->peeked != NULL)
        entry_release(backlog->peeked);
    batch_close(&backlog->batch);
    backlog_forget_file(backlog, backlog->reading);
    backlog->reading = NULL;
    backlog->peeked = NULL;
}

void backlog_unclaim(struct backlog *backlog)
{
    backlog_forget_all(backlog);
    store_unclaim(backlog->store, BACKLOG_CLAIM, backlog->peer);
    backlog->claimed = false;
    backlog->has_checkpoint = false;
}

static int64_t due_time(const struct backlog_file *file)
{
    int64_t rested = file->created + REST_TIME + file->count.lines * REST_TIME_A_LINE;
    return file->due > rested ? file->due : rested;
}

/* An .R file that was begun; else a .D file that is due and the oldest .B file, in turns. */
static struct backlog_file *choose_file(struct backlog *backlog, int64_t now, int64_t *retry)
{
    struct backlog_file *file, *waiting = NULL, *deferred = NULL;
    TAILQ_FOREACH (file, &backlog->files, link) {
        if (file->kind == BACKLOG_READING)
            return file;
        if (file->kind == BACKLOG_WAITING && waiting == NULL)
            waiting = file;
        else if (file->kind == BACKLOG_DEFERRED && deferred == NULL && due_time(file) <= now)
            deferred = file;
        else if (file->kind == BACKLOG_DEFERRED && due_time(file) < *retry)
            *retry = due_time(file);
    }
    backlog->read_deferred = deferred != NULL && (waiting == NULL || !backlog->read_deferred);
    return backlog->read_deferred ? deferred : waiting;
}

static int open_reader(struct backlog *backlog, struct backlog_file *file)
{
    int directory = backlog->store->directory;
    backlog_seal_file(backlog, file);
    if (file->kind != BACKLOG_READING) {
        int result = file_move(directory, file->name, directory, backlog->reading_name);
        if (result < 0)
            return result;
        backlog->store->names_changed = true;
        free(file->name);
        file->name = memory_string(backlog->reading_name);
        file->kind = BACKLOG_READING;
        file->stamp = -1;
        TAILQ_REMOVE(&backlog->files, file, link);
        TAILQ_INSERT_HEAD(&backlog->files, file, link);
    }

    int result = batch_open(&backlog->batch, directory, file->name);
    if (result < 0)
        return result;
    if (backlog->batch.busy) {
        batch_close(&backlog->batch);
        return -EBUSY;
    }
    backlog->reading = file;
    backlog->has_checkpoint |= backlog->batch.resume.next > 0;
    if (file->count.job != NULL || file->size != backlog->batch.size)
        backlog_count_file(backlog, file, &backlog->batch);
    return 0;
}

static bool is_finished(const struct backlog *backlog)
{
    return backlog_is_turning(backlog) && backlog->taken == 0 &&
           backlog->store->commits_done >= backlog->commits_needed;
}

static int remove_reader(struct backlog *backlog)
{
    /* Somebody may have opened a batch to add to it, just as it was being adopted. */
    struct stat status;
    if (fstat(backlog->batch.lines.fd, &status) == 0 && status.st_size > backlog->batch.size) {
        backlog->batch.size = backlog->reading->size = status.st_size;
        return 0;
    }
    if (unlinkat(backlog->store->directory, backlog->reading->name, 0) < 0 && errno != ENOENT)
        return -errno;
    backlog->store->names_changed = true;
    backlog_close_reader(backlog);
    return 0;
}

/* Takes one step towards the next entry. Returns 1, 0 if there is none to take, or -errno. */
static int advance(struct backlog *backlog, int64_t now, int64_t *retry)
{
    if (backlog->reading == NULL) {
        struct backlog_file *file = choose_file(backlog, now, retry);
        if (file == NULL)
            return 0;
        int result = open_reader(backlog, file);
        if (result == -ENOENT)
            backlog_forget_file(backlog, file);
        return result < 0 && result != -ENOENT ? result : 1;
    }
    if (backlog_is_turning(backlog)) {
        if (!is_finished(backlog))
            return 0;
        int result = remove_reader(backlog);
        return result < 0 ? result : 1;
    }

    int result = batch_next(&backlog->batch, &backlog->peeked);
    if (result == 1)
        backlog->reading->oldest = backlog->peeked->arrived;
    return result < 0 ? result : 1;
}

struct entry *backlog_peek(struct backlog *backlog, int64_t now, int64_t *retry)
{
    *retry = NEVER;
    int result = backlog->claimed && backlog->scanned;
    while (result == 1 && backlog->peeked == NULL)
        result = advance(backlog, now, retry);
    if (result == -EAGAIN) {
        *retry = 0;
    } else if (result < 0) {
        log_trouble(backlog->peer, "cannot read its backlog in %s now: %s; trying again",
                    backlog->store->path, strerror(-result));
        *retry = clock_now() + SECOND;
    }
    return backlog->peeked;
}

struct entry *backlog_take(struct backlog *backlog)
{
    struct entry *entry = backlog->peeked;
    backlog->peeked = NULL;
    backlog->taken++;
    return entry;
}

void backlog_hasten(struct backlog *backlog)
{
    struct backlog_file *file;
    TAILQ_FOREACH (file, &backlog->files, link)
        file->due = 0;
}

void backlog_release(struct backlog *backlog, struct entry *entry)
{
    if (entry->home == HOME_BACKLOG) {
        backlog->taken--;
        backlog->progressed = true;
    }
    entry_release(entry);
}

bool backlog_is_turning(const struct backlog *backlog)
{
    return backlog->reading != NULL && backlog->peeked == NULL && batch_is_at_end(&backlog->batch);
}

bool backlog_awaits_commit(const struct backlog *backlog)
{
    return backlog->taken == 0 && backlog->store->commits_begun < backlog->commits_needed;
}

int64_t backlog_peeked_size(const struct backlog *backlog)
{
    return backlog->batch.lines.offset - backlog->batch.lines.start;
}

static void commit_checkpoint(struct backlog *backlog, struct mark *held)
{
    struct store *store = backlog->store;
    if (backlog->reading != NULL) {
        struct text content = {0};
        char *name = memory_format("%s" BATCH_CHECKPOINT, backlog->reading->name);
        if (backlog->peeked != NULL)
            mark_add_open(held, backlog->peeked->position);
        batch_checkpoint(&backlog->batch, held, &content);
        commit_write(&store->gathered, store->directory, name, text_span(&content));
        text_free(&content);
        free(name);
    } else if (backlog->has_checkpoint) {
        char *name = memory_format("%s" BATCH_CHECKPOINT, backlog->reading_name);
        commit_unlink(&store->gathered, store->directory, name);
        free(name);
    }
    backlog->has_checkpoint = backlog->reading != NULL;
    backlog->progressed = false;
}

void backlog_commit(struct backlog *backlog, struct mark *held)
{
    for (size_t kind = 0; kind < COUNT_OF(backlog->appending); kind++) {
        struct backlog_file *file = backlog->appending[kind];
        if (file != NULL && file->unsynced) {
            commit_sync(&backlog->store->gathered, file->fd);
            file->unsynced = false;
        }
    }
    if (is_finished(backlog))
        remove_reader(backlog);
    if (backlog->reading != NULL ? backlog->progressed : backlog->has_checkpoint)
        commit_checkpoint(backlog, held);
}

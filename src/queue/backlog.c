/* A backlog's list of files, and appending to them. */
#include "outfeed/queue/backlog_internal.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/config/peer_name.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define FILE_SIZE INT64_C(10000000)
#define FILE_TIME (5 * MINUTE)

enum {
    WRITE_SIZE = 128 * 1024,
    FILES_TO_A_LIMIT = 20,
};

struct backlog *backlog_new(struct store *store, const char *peer)
{
    struct backlog *backlog = memory_zeroed(sizeof *backlog);
    backlog->store = store;
    backlog->peer = memory_string(peer);
    backlog->reading_name = memory_format("%s.R", peer);
    TAILQ_INIT(&backlog->files);
    return backlog;
}

void backlog_free(struct backlog *backlog)
{
    backlog_forget_all(backlog);
    free(backlog->peer);
    free(backlog->reading_name);
    free(backlog);
}

void backlog_set_limit(struct backlog *backlog, int64_t limit)
{
    backlog->limit = limit;
}

static bool parse_name(const char *name, struct span *peer, enum backlog_kind *kind, int64_t *stamp)
{
    const char *dot = strrchr(name, '.');
    if (dot == NULL)
        return false;
    *peer = (struct span){name, (size_t)(dot - name)};
    *kind = BACKLOG_READING;
    *stamp = -1;
    if (strcmp(dot, ".R") != 0) {
        if (peer->length < 2 || dot[-2] != '.' || (dot[-1] != 'B' && dot[-1] != 'D') ||
            strlen(dot + 1) > 12 || !span_number(span_of(dot + 1), 16, stamp))
            return false;
        *kind = dot[-1] == 'B' ? BACKLOG_WAITING : BACKLOG_DEFERRED;
        peer->length -= 2;
    }
    return peer_name_is_valid(*peer);
}

bool backlog_parse_name(const char *file_name, struct span *peer, enum backlog_kind *kind)
{
    int64_t stamp;
    return parse_name(file_name, peer, kind, &stamp);
}

static char *make_name(const struct backlog *backlog, enum backlog_kind kind, int64_t stamp)
{
    return memory_format("%s.%c.%08" PRIx64, backlog->peer, "BD"[kind], (uint64_t)stamp);
}

static struct backlog_file *list_file(struct backlog *backlog, const char *name)
{
    struct backlog_file *file = memory_zeroed(sizeof *file), *earlier;
    struct span peer;
    *file = (struct backlog_file){.name = memory_string(name), .oldest = NEVER, .fd = -1};
    parse_name(name, &peer, &file->kind, &file->stamp);

    earlier = TAILQ_LAST(&backlog->files, backlog_files);
    while (earlier != NULL && earlier->stamp > file->stamp)
        earlier = TAILQ_PREV(earlier, backlog_files, link);
    if (earlier != NULL)
        TAILQ_INSERT_AFTER(&backlog->files, earlier, file, link);
    else
        TAILQ_INSERT_HEAD(&backlog->files, file, link);
    return file;
}

void backlog_forget_file(struct backlog *backlog, struct backlog_file *file)
{
    backlog_seal_file(backlog, file);
    line_count_cancel(&file->count);
    TAILQ_REMOVE(&backlog->files, file, link);
    free(file->name);
    free(file);
}

void backlog_forget_all(struct backlog *backlog)
{
    backlog_close_reader(backlog);
    for (struct backlog_file *file = TAILQ_FIRST(&backlog->files), *next; file != NULL;
         file = next) {
        next = TAILQ_NEXT(file, link);
        backlog_forget_file(backlog, file);
    }
}

void backlog_seal_file(struct backlog *backlog, struct backlog_file *file)
{
    if (file->fd < 0)
        return;
    if (file->unsynced)
        commit_sync(&backlog->store->gathered, file->fd);
    flock(file->fd, LOCK_UN); /* the commit's copy of the descriptor would keep it */
    close(file->fd);
    file->fd = -1;
    file->unsynced = false;
    backlog->appending[file->kind] = NULL;
}

void backlog_offer_files(struct backlog *backlog, int64_t now)
{
    for (size_t kind = 0; kind < COUNT_OF(backlog->appending); kind++) {
        struct backlog_file *file = backlog->appending[kind];
        if (file != NULL && now - file->created >= SECOND &&
            store_is_claimed_elsewhere(backlog->store, BACKLOG_CLAIM, backlog->peer))
            backlog_seal_file(backlog, file);
    }
}

/* The lock keeps other processes from reading the file, unless one took it before it was locked. */
static int create_locked(struct store *store, const char *name)
{
    int fd = store_create(store, name);
    if (fd >= 0 &&
        (flock(fd, LOCK_EX | LOCK_NB) < 0 || !file_is_named(fd, store->directory, name))) {
        close(fd);
        return -EEXIST;
    }
    return fd;
}

static int start_file(struct backlog *backlog, enum backlog_kind kind)
{
    /* Files stay in order whatever the clock does. */
    const struct backlog_file *last = TAILQ_LAST(&backlog->files, backlog_files);
    int64_t now = clock_now(), stamp = now / SECOND;
    if (last != NULL && last->stamp >= stamp)
        stamp = last->stamp + 1;

    int fd = -EEXIST;
    for (int64_t end = stamp + 1000; fd == -EEXIST && stamp < end; stamp++) {
        char *name = make_name(backlog, kind, stamp);
        fd = create_locked(backlog->store, name);
        if (fd >= 0) {
            struct backlog_file *file = backlog->appending[kind] = list_file(backlog, name);
            file->fd = fd;
            file->created = now;
            file->due = kind == BACKLOG_DEFERRED ? NEVER : 0;
        }
        free(name);
    }
    return fd < 0 ? fd : 0;
}

static bool is_full(const struct backlog *backlog, const struct backlog_file *file, size_t more)
{
    int64_t size = file->size + (int64_t)more;
    if (backlog->limit > 0 && backlog->limit / FILES_TO_A_LIMIT < FILE_SIZE)
        return size > backlog->limit / FILES_TO_A_LIMIT;
    return size >= FILE_SIZE && clock_now() - file->created >= FILE_TIME;
}

/* Books an entry that has been written. */
static void move_in(struct backlog *backlog, struct backlog_file *file, struct entry *entry)
{
    file->count.lines++;
    if (entry->arrived < file->oldest)
        file->oldest = entry->arrived;
    if (entry->due < file->due)
        file->due = entry->due;
    if (entry->home == HOME_BACKLOG)
        backlog->commits_needed = backlog->store->commits_begun + 1;
    backlog_release(backlog, entry);
}

/* A checkpoint knows its file by how that starts. Entries that are saved again would otherwise make
 * a twin of the file that they came from, and its checkpoint would say that they are done. */
static void sign_first_line(const struct backlog_file *file, struct text *line)
{
    line->length--;
    text_format(line, " f=%" PRId64 "\n", file->created);
}

/* Saves up to `*count` entries in one write, and takes them off the count. */
static int append_some(struct backlog *backlog, struct backlog_file *file, struct ring *queue,
                       size_t *count)
{
    struct text lines = {0};
    size_t taken = 0;
    do {
        entry_format(entries_at(queue, taken++), &lines);
        if (file->size == 0 && taken == 1)
            sign_first_line(file, &lines);
    } while (taken < *count && lines.length < WRITE_SIZE &&
             (backlog->limit == 0 || !is_full(backlog, file, lines.length)));

    int result = store_append(file->fd, text_span(&lines), file->size);
    if (result == 0) {
        file->size += (int64_t)lines.length;
        file->unsynced = true;
        for (*count -= taken; taken > 0; taken--)
            move_in(backlog, file, entries_pop(queue));
    }
    text_free(&lines);

    /* A file that failed is given up, as it may end in half a line. */
    if (file->size == 0) {
        unlinkat(backlog->store->directory, file->name, 0);
        backlog_forget_file(backlog, file);
    } else if (result < 0 || is_full(backlog, file, 0)) {
        backlog_seal_file(backlog, file);
    }
    return result;
}

int backlog_append(struct backlog *backlog, enum backlog_kind kind, struct ring *queue,
                   size_t count)
{
    struct backlog_file *file = backlog->appending[kind];
    if (count > 0 && file != NULL &&
        !file_is_named(file->fd, backlog->store->directory, file->name))
        backlog_forget_file(backlog, file); /* somebody has moved or removed it */

    int result = 0;
    while (count > 0 && result == 0) {
        if (backlog->appending[kind] == NULL)
            result = start_file(backlog, kind);
        if (backlog->appending[kind] != NULL)
            result = append_some(backlog, backlog->appending[kind], queue, &count);
    }
    return result;
}

void backlog_count_file(struct backlog *backlog, struct backlog_file *file, struct batch *batch)
{
    file->size = batch->size;
    line_count_start(&file->count, batch->lines.fd, batch->resume.next, backlog->store->directory,
                     file->name);
    file->reopened = (int64_t)batch->resume.open.count;
}

/* Lists a file that some other process wrote, unless it is still writing. */
static struct backlog_file *take_in(struct backlog *backlog, const char *name)
{
    struct batch batch;
    int result = batch_open(&batch, backlog->store->directory, name);
    if (result < 0) {
        if (result != -ENOENT)
            log_trouble(name, "cannot read it now: %s; trying again later", strerror(-result));
        return NULL;
    }
    struct backlog_file *file = NULL;
    if (!batch.busy) {
        struct entry *first = NULL;
        file = list_file(backlog, name);
        backlog_count_file(backlog, file, &batch);
        batch.quiet = true;
        if (batch_next(&batch, &first) == 1) {
            file->oldest = first->arrived;
            entry_release(first);
        }
    }
    batch_close(&batch);
    return file;
}

int backlog_adopt(struct backlog *backlog, int directory, const char *name)
{
    int64_t stamp = clock_now() / SECOND;
    const struct backlog_file *file;
    TAILQ_FOREACH (file, &backlog->files, link) {
        if (file->kind != BACKLOG_READING && file->stamp < stamp)
            stamp = file->stamp;
    }

    int result = -EEXIST;
    for (int step = stamp > 1000 ? -1 : 1; result == -EEXIST;) {
        stamp += step;
        char *new_name = make_name(backlog, BACKLOG_WAITING, stamp);
        result = file_move(directory, name, backlog->store->directory, new_name);
        if (result == 0) {
            backlog->store->names_changed = true;
            take_in(backlog, new_name);
        }
        free(new_name);
    }
    return result;
}

void backlog_notice(struct backlog *backlog, const char *file_name)
{
    struct backlog_file *file;
    TAILQ_FOREACH (file, &backlog->files, link) {
        if (strcmp(file->name, file_name) == 0)
            break;
    }
    if (file == NULL)
        file = take_in(backlog, file_name);
    if (file != NULL)
        file->noticed = true;
}

void backlog_end_scan(struct backlog *backlog)
{
    for (struct backlog_file *file = TAILQ_FIRST(&backlog->files), *next; file; file = next) {
        next = TAILQ_NEXT(file, link);
        if (file->noticed || file == backlog->reading)
            file->noticed = false;
        else
            backlog_forget_file(backlog, file);
    }
    backlog->scanned = true;
}

struct backlog_totals backlog_totals(const struct backlog *backlog)
{
    struct backlog_totals totals = {.entries = backlog->peeked != NULL, .oldest = NEVER};
    const struct backlog_file *file;
    TAILQ_FOREACH (file, &backlog->files, link) {
        bool reading = file == backlog->reading;
        int64_t lines =
            file->count.lines + file->reopened - (reading ? backlog->batch.lines_read : 0);
        totals.bytes += file->size;
        if (reading && backlog_is_turning(backlog))
            continue;
        totals.entries += lines > 0 ? lines : 0;
        totals.deferred += file->kind == BACKLOG_DEFERRED ? lines : 0;
        totals.estimated |= file->count.job != NULL;
        totals.unread_bytes += file->size - (reading ? backlog->batch.resume.next : 0);
        if (file->oldest < totals.oldest)
            totals.oldest = file->oldest;
    }
    return totals;
}

bool backlog_is_empty(const struct backlog *backlog)
{
    return TAILQ_EMPTY(&backlog->files);
}

int64_t backlog_discard(struct backlog *backlog)
{
    line_count_finish_all();
    int64_t entries = backlog_totals(backlog).entries;
    const struct backlog_file *file;
    TAILQ_FOREACH (file, &backlog->files, link) {
        if (unlinkat(backlog->store->directory, file->name, 0) < 0 && errno != ENOENT)
            log_warning("%s: cannot remove %s: %m", backlog->peer, file->name);
    }
    backlog_forget_all(backlog);
    backlog->store->names_changed = true;
    return entries;
}

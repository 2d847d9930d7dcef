#include "outfeed/queue/backlog.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/queue/backlog_reader.h"
#include "outfeed/queue/compact.h"
#include "outfeed/queue/shrink.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#define SIFTING_POLL (10 * MILLISECOND)

enum {
    FILES_TO_A_LIMIT = 20
};

struct backlog {
    struct store *store;
    struct backlog_rules rules;
    struct backlog_files files;
    struct backlog_writer writer;
    struct backlog_reader reader;
    struct sieve *sieve; /* the latest, or NULL */

    bool claimed;
    uint64_t claimed_in; /* the scan, which may have listed the last reader's files too early */
    bool scanned;
    int scan_error, read_error;
    uint64_t waived_commit; /* until which some appended lines are the only copies */
};

struct backlog *backlog_new(struct store *store, const char *peer)
{
    struct backlog *backlog = memory_zeroed(sizeof *backlog);
    backlog->store = store;
    backlog_files_init(&backlog->files, store, peer);
    backlog->writer.files = backlog->reader.files = &backlog->files;
    backlog->reader.writer = &backlog->writer;
    return backlog;
}

enum which_files {
    ALL_FILES,
    OTHERS_FILES,
    UNSEEN_FILES,
};

static void forget_files(struct backlog *backlog, enum which_files which)
{
    for (int kind = 0; kind < BACKLOG_KINDS; kind++) {
        for (struct backlog_file *
                 file = FIRST_OF(&backlog->files.of_kind[kind], struct backlog_file),
                *next;
             file != NULL; file = next) {
            next = NEXT_OF(file);
            bool is_kept = which == OTHERS_FILES
                               ? file->written.created != 0
                               : which == UNSEEN_FILES && file->seen == backlog->store->scans;
            if (!is_kept && file != backlog->reader.file)
                backlog_writer_forget(&backlog->writer, file, false);
        }
    }
}

void backlog_free(struct backlog *backlog)
{
    sieve_free(backlog->sieve);
    backlog_reader_close(&backlog->reader);
    forget_files(backlog, ALL_FILES);
    ring_free(&backlog->writer.unsynced);
    backlog_files_free(&backlog->files);
    free(backlog);
}

void backlog_set_rules(struct backlog *backlog, struct backlog_rules rules)
{
    backlog->rules = rules;
    backlog->writer.file_size = rules.limit > 0 ? rules.limit / FILES_TO_A_LIMIT + 1 : 0;
    backlog->writer.ordered = rules.ordered;
}

static void leave_home(struct backlog *backlog, const struct entry *entry, bool saved)
{
    if (entry->home == HOME_BACKLOG)
        backlog_reader_release(&backlog->reader, saved);
}

int backlog_append(struct backlog *backlog, enum backlog_kind kind, struct ring *queue,
                   size_t count)
{
    while (count > 0) {
        ssize_t saved = backlog_writer_append(&backlog->writer, kind, queue, count);
        if (saved < 0)
            return (int)saved;
        for (count -= (size_t)saved; saved > 0; saved--) {
            struct entry *entry = entries_pop(queue);
            leave_home(backlog, entry, true);
            entry_release(entry);
        }
    }
    return 0;
}

void backlog_keep_together(struct backlog *backlog, bool on)
{
    backlog->writer.keeps_together = on;
}

bool backlog_notice(struct backlog *backlog, const char *file_name)
{
    struct backlog_file *file = table_find(&backlog->files.by_name, span_of(file_name));
    if (file != NULL) {
        file->seen = backlog->store->scans;
        return false;
    }
    int result = backlog_files_take_in(&backlog->files, file_name);
    if (result < 0 && result != -ENOENT && result != -EBUSY) {
        log_trouble(file_name, "cannot read it now: %s; trying again later", strerror(-result));
        backlog->scan_error = result;
    }
    return true;
}

void backlog_end_scan(struct backlog *backlog)
{
    forget_files(backlog, UNSEEN_FILES);
    backlog->scanned = backlog->store->scans > backlog->claimed_in &&
                       (backlog->scanned || !backlog->rules.ordered || backlog->scan_error == 0);
    backlog->read_error = backlog->scan_error;
    backlog->scan_error = 0;
}

int backlog_adopt(struct backlog *backlog, const char *path)
{
    int64_t stamp = backlog_files_stamp_before(&backlog->files);
    if (stamp < 1000)
        stamp = backlog_files_next_stamp(&backlog->files) + 1000;

    int result = -EEXIST;
    for (; result == -EEXIST; stamp--) {
        char *name = backlog_files_name(&backlog->files, BACKLOG_WAITING, stamp);
        result = file_move(AT_FDCWD, path, backlog->store->directory, name);
        if (result == 0) {
            store_note_names(backlog->store);
            backlog_notice(backlog, name);
        }
        free(name);
    }
    return result;
}

/* Only the oldest file is offered, or one that is full, so a reader that gets nowhere causes no new
 * ones. */
void backlog_offer_files(struct backlog *backlog, int64_t now)
{
    for (size_t i = 0; i < BACKLOG_QUEUED_KINDS; i++) {
        enum backlog_kind kind = backlog_queued_kinds[i];
        struct backlog_file *file = backlog->writer.appending[kind];
        if (file != NULL &&
            (now == NEVER ||
             ((file == FIRST_OF(&backlog->files.of_kind[kind], struct backlog_file) ||
               (backlog->writer.file_size > 0 && file->size > backlog->writer.file_size)) &&
              now - file->written.created >= SECOND &&
              store_is_claimed_elsewhere(backlog->store, BACKLOG_CLAIM, backlog->files.peer))))
            backlog_writer_seal(&backlog->writer, file);
    }
}

bool backlog_may_undo(const struct backlog *backlog)
{
    return store_is_safe(backlog->store, backlog->waived_commit) &&
           !store_is_claimed_elsewhere(backlog->store, BACKLOG_CLAIM, backlog->files.peer);
}

void backlog_undo(struct backlog *backlog)
{
    if (backlog_may_undo(backlog))
        backlog_writer_undo(&backlog->writer);
}

bool backlog_claim(struct backlog *backlog)
{
    if (backlog->claimed || !store_claim(backlog->store, BACKLOG_CLAIM, backlog->files.peer))
        return backlog->claimed;
    backlog->claimed = true;
    backlog->claimed_in = backlog->store->scans;
    backlog->scanned = false;

    /* The last reader has changed files since they were counted. */
    forget_files(backlog, OTHERS_FILES);
    return true;
}

bool backlog_is_claimed(const struct backlog *backlog)
{
    return backlog->claimed;
}

bool backlog_is_ready(const struct backlog *backlog)
{
    return backlog->claimed && backlog->scanned;
}

void backlog_unclaim(struct backlog *backlog)
{
    backlog_reader_close(&backlog->reader);
    store_unclaim(backlog->store, BACKLOG_CLAIM, backlog->files.peer);
    backlog->claimed = false;
    store_request_scan(backlog->store); /* for the .R file, which is no longer listed */
}

struct entry *backlog_peek(struct backlog *backlog, int64_t now, int64_t *retry)
{
    *retry = backlog_is_sifting(backlog) ? clock_now() + SIFTING_POLL : NEVER;
    if (*retry != NEVER)
        return NULL;
    int result = backlog_is_ready(backlog) ? backlog_reader_peek(&backlog->reader, now, retry) : 0;
    if (result == -EAGAIN) {
        *retry = 0;
    } else if (result < 0) {
        log_trouble(backlog->files.peer, "cannot read its backlog in %s now: %s; trying again",
                    backlog->store->path, strerror(-result));
        backlog->read_error = result;
        *retry = clock_now() + SECOND;
    }
    return backlog->reader.peeked;
}

struct entry *backlog_take(struct backlog *backlog)
{
    return backlog_reader_take(&backlog->reader);
}

int backlog_error(const struct backlog *backlog)
{
    return backlog->read_error;
}

void backlog_give_back(struct backlog *backlog, struct entry *entry)
{
    backlog_reader_give_back(&backlog->reader, entry);
}

int64_t backlog_taken(const struct backlog *backlog)
{
    return backlog->reader.taken;
}

bool backlog_is_sifting(const struct backlog *backlog)
{
    int result;
    return backlog->sieve != NULL && !sieve_has_ended(backlog->sieve, &result);
}

/* What has been saved again from the .R file must be safe before its lines are blanked. */
bool backlog_may_sift(const struct backlog *backlog)
{
    return backlog_is_ready(backlog) && !backlog_is_sifting(backlog) &&
           backlog->store->sync_error == 0 &&
           store_is_safe(backlog->store, backlog->reader.last_commit);
}

void backlog_sift(struct backlog *backlog, struct sieve_order order)
{
    struct batch reading;
    bool is_reading = backlog->reader.file != NULL;
    if (is_reading)
        backlog_reader_surrender(&backlog->reader, &reading);
    sieve_free(backlog->sieve);
    backlog->sieve = sieve_start(&backlog->writer, is_reading ? &reading : NULL, order);
}

int backlog_stop_sifting(struct backlog *backlog)
{
    int result;
    sieve_stop(backlog->sieve);
    return sieve_has_ended(backlog->sieve, &result) ? result : -ECANCELED;
}

int backlog_release_held(struct backlog *backlog)
{
    int result = backlog_is_sifting(backlog) ? -EBUSY : 0;
    for (struct backlog_file *file;
         result == 0 &&
         (file = FIRST_OF(&backlog->files.of_kind[BACKLOG_HELD], struct backlog_file)) != NULL;) {
        backlog_writer_seal(&backlog->writer, file);
        result = backlog_files_requeue(&backlog->files, file, BACKLOG_WAITING);
    }
    return result;
}

void backlog_hasten(struct backlog *backlog)
{
    struct backlog_file *file;
    FOR_EACH (file, &backlog->files.of_kind[BACKLOG_DEFERRED])
        file->due = 0;
}

void backlog_release(struct backlog *backlog, struct entry *entry)
{
    leave_home(backlog, entry, false);
    entry_release(entry);
}

void backlog_move_entry(struct backlog *backlog, struct entry *entry, enum entry_home home,
                        int64_t position)
{
    leave_home(backlog, entry, home != HOME_NONE);
    entry_move(entry, home, position);
}

bool backlog_awaits_removal(const struct backlog *backlog)
{
    return backlog_reader_awaits_removal(&backlog->reader);
}

bool backlog_awaits_commit(const struct backlog *backlog)
{
    return backlog->reader.taken == 0 &&
           backlog->reader.last_commit == store_next_commit_number(backlog->store);
}

void backlog_waive_commit(struct backlog *backlog)
{
    if (backlog_reader_waive_commit(&backlog->reader))
        backlog->waived_commit = store_next_commit_number(backlog->store);
}

static bool is_too_large(const struct backlog *backlog)
{
    return backlog->rules.limit > 0 && backlog->files.bytes > backlog->rules.highwater;
}

int64_t backlog_pinned_end(const struct backlog *backlog)
{
    const struct backlog_reader *reader = &backlog->reader;
    if (backlog_awaits_removal(backlog))
        return NEVER;
    return is_too_large(backlog)
               ? reader->shift + backlog_reader_offset(reader) - backlog->writer.file_size
               : 0;
}

void backlog_commit(struct backlog *backlog, struct mark *held)
{
    /* A backlog that is still being cut back would only be copied again. */
    bool must_shrink =
        is_too_large(backlog) && backlog_totals(backlog).unread_bytes <= backlog->rules.highwater;
    backlog_reader_commit(&backlog->reader, held, must_shrink ? backlog->writer.file_size : NEVER);
    backlog_writer_commit(&backlog->writer);
    if (must_shrink && backlog->reader.lacks_room && backlog->reader.taken == 0 &&
        backlog_may_sift(backlog))
        backlog_sift(backlog, (struct sieve_order){0});
}

struct backlog_totals backlog_totals(const struct backlog *backlog)
{
    const struct backlog_files *files = &backlog->files;
    const struct backlog_reader *reader = &backlog->reader;
    struct backlog_totals totals = {
        .entries = reader->peeked != NULL,
        .waiting = files->lines[BACKLOG_WAITING].lines,
        .deferred = files->lines[BACKLOG_DEFERRED].lines,
        .held = files->lines[BACKLOG_HELD].lines,
        .bytes = files->bytes,
        .unread_bytes = files->bytes - backlog_reader_offset(reader),
    };
    for (int kind = 0; kind < BACKLOG_KINDS; kind++) {
        struct line_total total = files->lines[kind];
        if (kind == BACKLOG_READING && backlog_awaits_removal(backlog))
            total = (struct line_total){.lines = total.lines - reader->file->count.lines,
                                        .estimates = 0};
        totals.entries += total.lines > 0 ? total.lines : 0;
        totals.estimated |= total.estimates > 0;
    }
    if (backlog->rules.ordered && reader->taken > 0)
        totals.taken_bytes =
            reader->taken * reader->batch.bytes_read / max64(reader->batch.lines_read, 1);
    if (reader->peeked != NULL)
        totals.unread_bytes += reader->batch.lines.offset - reader->batch.lines.start;
    return totals;
}

bool backlog_is_empty(const struct backlog *backlog)
{
    return backlog->files.by_name.count == backlog->files.held_count;
}

bool backlog_has_held(const struct backlog *backlog)
{
    return backlog->files.held_count > 0;
}

bool backlog_is_at_rest(const struct backlog *backlog)
{
    return backlog->files.by_name.count == 0 && backlog->reader.checkpoint == NULL &&
           !backlog_is_sifting(backlog) && (backlog->scanned || !backlog->claimed) &&
           backlog->scan_error == 0 && backlog->read_error == 0;
}

int64_t backlog_oldest(struct backlog *backlog)
{
    int64_t oldest = backlog_files_oldest(&backlog->files);
    const struct backlog_file *file;
    FOR_EACH (file, &backlog->files.of_kind[BACKLOG_READING]) {
        if (file->oldest < oldest &&
            (file != backlog->reader.file || !backlog_awaits_removal(backlog)))
            oldest = file->oldest;
    }
    return oldest;
}

void backlog_finish_tasks(void)
{
    line_count_finish_all();
    shrink_finish_all();
    compact_finish_all();
}

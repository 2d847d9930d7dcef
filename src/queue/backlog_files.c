#include "outfeed/queue/backlog_files.h"

#include "outfeed/base/file.h"
#include "outfeed/config/peer_name.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

const enum backlog_kind backlog_queued_kinds[BACKLOG_QUEUED_KINDS] = {
    BACKLOG_WAITING, BACKLOG_DEFERRED, BACKLOG_HELD};

static const char letters[BACKLOG_KINDS] = {[BACKLOG_WAITING] = 'B',
                                            [BACKLOG_DEFERRED] = 'D',
                                            [BACKLOG_HELD] = 'H',
                                            [BACKLOG_READING] = 'R'};

void backlog_files_init(struct backlog_files *files, struct store *store, const char *peer)
{
    *files = (struct backlog_files){
        .store = store, .peer = memory_string(peer), .by_name.minds_case = true};
}

void backlog_files_free(struct backlog_files *files)
{
    table_free(&files->by_name);
    free(files->peer);
}

static bool parse_name(const char *name, struct span *peer, enum backlog_kind *kind, int64_t *stamp)
{
    const char *dot = strrchr(name, '.');
    if (dot == NULL)
        return false;
    *peer = (struct span){name, (size_t)(dot - name)};
    *kind = BACKLOG_READING;
    *stamp = 0;
    if (strcmp(dot, ".R") != 0) {
        const char *letter =
            peer->length >= 2 && dot[-2] == '.' ? memchr(letters, dot[-1], sizeof letters) : NULL;
        if (letter == NULL || *letter == letters[BACKLOG_READING] || strlen(dot + 1) > 12 ||
            !span_number(span_of(dot + 1), 16, stamp))
            return false;
        *kind = (enum backlog_kind)(letter - letters);
        peer->length -= 2;
    }
    return peer_name_is_valid(*peer);
}

bool backlog_parse_name(const char *file_name, struct span *peer)
{
    enum backlog_kind kind;
    int64_t stamp;
    return parse_name(file_name, peer, &kind, &stamp);
}

char *backlog_files_name(const struct backlog_files *files, enum backlog_kind kind, int64_t stamp)
{
    if (kind == BACKLOG_READING)
        return memory_format("%s.R", files->peer);
    return memory_format("%s.%c.%08" PRIx64, files->peer, letters[kind], (uint64_t)stamp);
}

/* Files stay in order whatever the clock does. */
int64_t backlog_files_next_stamp(const struct backlog_files *files)
{
    int64_t stamp = clock_now() / SECOND;
    for (size_t i = 0; i < BACKLOG_QUEUED_KINDS; i++) {
        enum backlog_kind kind = backlog_queued_kinds[i];
        const struct backlog_file *last = LAST_OF(&files->of_kind[kind], struct backlog_file);
        if (last != NULL && last->stamp >= stamp)
            stamp = last->stamp + 1;
    }
    return stamp;
}

int64_t backlog_files_stamp_before(const struct backlog_files *files)
{
    int64_t stamp = clock_now() / SECOND;
    for (size_t i = 0; i < BACKLOG_QUEUED_KINDS; i++) {
        enum backlog_kind kind = backlog_queued_kinds[i];
        const struct backlog_file *first = FIRST_OF(&files->of_kind[kind], struct backlog_file);
        if (first != NULL && first->stamp < stamp)
            stamp = first->stamp;
    }
    return stamp - 1;
}

/* Nearly every file is the newest or the oldest. */
static void link_in(struct backlog_files *files, struct backlog_file *file, const char *name)
{
    struct span peer;
    file->name = memory_string(name);
    if (!parse_name(name, &peer, &file->kind, &file->stamp))
        file->kind = BACKLOG_WAITING;
    file->seen = files->store->scans;
    table_add(&files->by_name, file->name, file);
    files->held_count += file->kind == BACKLOG_HELD;

    struct list *list = &files->of_kind[file->kind];
    if (list_is_empty(list) || file->stamp < FIRST_OF(list, struct backlog_file)->stamp) {
        list_insert_after(list, NULL, &file->link);
        return;
    }
    struct backlog_file *before = LAST_OF(list, struct backlog_file);
    while (before->stamp > file->stamp)
        before = PREVIOUS_OF(before);
    list_insert_after(list, &before->link, &file->link);
}

static void link_out(struct backlog_files *files, struct backlog_file *file)
{
    list_remove(&files->of_kind[file->kind], &file->link);
    table_remove(&files->by_name, file->name);
    files->held_count -= file->kind == BACKLOG_HELD;
    free(file->name);
    files->oldest = 0;
}

struct backlog_file *backlog_files_add(struct backlog_files *files, const char *name)
{
    struct backlog_file *file = memory_zeroed(sizeof *file);
    *file = (struct backlog_file){.oldest = NEVER, .written.fd = -1};
    link_in(files, file, name);
    file->count.total = &files->lines[file->kind];
    return file;
}

void backlog_files_remove(struct backlog_files *files, struct backlog_file *file)
{
    backlog_files_resize(files, file, 0);
    line_count_set(&file->count, 0);
    link_out(files, file);
    free(file);
}

void backlog_files_rename(struct backlog_files *files, struct backlog_file *file, const char *name)
{
    link_out(files, file);
    link_in(files, file, name);
    line_count_move(&file->count, &files->lines[file->kind]);
}

void backlog_files_resize(struct backlog_files *files, struct backlog_file *file, int64_t size)
{
    files->bytes += size - file->size;
    file->size = size;
}

void backlog_files_note_entry(struct backlog_files *files, struct backlog_file *file,
                              const struct entry *entry)
{
    if (entry->arrived < file->oldest)
        file->oldest = entry->arrived;
    if (entry->arrived < files->oldest && file->kind != BACKLOG_READING)
        files->oldest = entry->arrived;
    if (entry->due < file->due)
        file->due = entry->due;
}

void backlog_files_count(struct backlog_files *files, struct backlog_file *file,
                         const struct batch *batch)
{
    backlog_files_resize(files, file, batch->size);
    line_count_start(&file->count, batch->lines.fd, batch->resume.next, files->store->directory,
                     file->name);
    line_count_add(&file->count, (int64_t)batch->resume.open.count);
}

static void read_facts(struct backlog_files *files, struct backlog_file *file, struct batch *batch)
{
    struct entry *first = NULL;
    backlog_files_count(files, file, batch);
    batch->quiet = true;
    if (batch_next(batch, &first) == 1) {
        file->oldest = NEVER;
        backlog_files_note_entry(files, file, first);
        entry_release(first);
    }
}

int backlog_files_take_in(struct backlog_files *files, const char *name)
{
    struct batch batch;
    int result = batch_open(&batch, files->store->directory, name);
    if (result < 0)
        return result;
    if (batch.busy)
        result = -EBUSY;
    else
        read_facts(files, backlog_files_add(files, name), &batch);
    batch_close(&batch);
    return result;
}

void backlog_files_recount(struct backlog_files *files, struct backlog_file *file)
{
    struct batch batch;
    if (batch_open(&batch, files->store->directory, file->name) < 0)
        return;
    files->oldest = 0;
    read_facts(files, file, &batch);
    batch_close(&batch);
}

int backlog_files_requeue(struct backlog_files *files, struct backlog_file *file,
                          enum backlog_kind kind)
{
    int directory = files->store->directory, result = -EEXIST;
    for (int64_t stamp = backlog_files_next_stamp(files); result == -EEXIST; stamp++) {
        char *name = backlog_files_name(files, kind, stamp);
        result = file_move(directory, file->name, directory, name);
        if (result == 0)
            backlog_files_rename(files, file, name);
        free(name);
    }
    store_note_names(files->store);
    return result;
}

int64_t backlog_files_oldest(struct backlog_files *files)
{
    if (files->oldest != 0)
        return files->oldest;
    files->oldest = NEVER;
    for (size_t i = 0; i < BACKLOG_QUEUED_KINDS; i++) {
        enum backlog_kind kind = backlog_queued_kinds[i];
        const struct backlog_file *file;
        FOR_EACH (file, &files->of_kind[kind]) {
            if (file->oldest < files->oldest)
                files->oldest = file->oldest;
        }
    }
    return files->oldest;
}

#include "outfeed/recover/source.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/queue/piece.h"
#include "outfeed/recover/dead_journal.h"
#include "outfeed/recover/leftover.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FILE_CLAIM "import"

enum {
    TURN_SIZE = 512 * 1024,
    READS_A_TURN = 2048,
};

/* ---- A dead worker's journal ---- */

struct journal_source {
    struct source source;
    struct fanout *fanout;
    struct store *store;
    struct dead_journal *dead;
};

static enum reader_progress read_journal(struct source *source)
{
    struct journal_source *journal = CONTAINER_OF(source, struct journal_source, source);
    struct text lines = {0};
    int result = 1;
    for (size_t bytes = 0, reads = 0; result == 1 && bytes < TURN_SIZE && reads < READS_A_TURN;
         reads++) {
        int64_t arrived;
        text_clear(&lines);
        result = dead_journal_read(journal->dead, &lines, &arrived);
        bytes += lines.length;
        for (struct span rest = text_span(&lines), line; span_line(&rest, &line);)
            fanout_add_text(journal->fanout, line, arrived,
                            (struct origin){.name = source->name, .home = HOME_SOURCE});
    }
    fanout_flush(journal->fanout);
    text_free(&lines);
    if (result < 0)
        log_trouble(source->name, "cannot read this journal now: %s; trying again",
                    strerror(-result));
    return result > 0 ? READER_MORE : result == 0 ? READER_AT_END : READER_BLOCKED;
}

static void add_journal_checkpoint(struct source *source, struct commit *commit)
{
    dead_journal_add_checkpoint(CONTAINER_OF(source, struct journal_source, source)->dead, commit);
}

static void add_journal_removal(struct source *source, struct commit *commit)
{
    dead_journal_add_removal(CONTAINER_OF(source, struct journal_source, source)->dead, commit);
}

static bool close_journal(struct source *source)
{
    struct journal_source *journal = CONTAINER_OF(source, struct journal_source, source);
    bool is_gone = dead_journal_is_gone(journal->dead);
    dead_journal_close(journal->dead);
    if (is_gone || source->is_yielded)
        store_unclaim(journal->store, JOURNAL_PREFIX, source->name + strlen(JOURNAL_PREFIX));
    free(source->name);
    free(journal);
    return is_gone;
}

struct source *source_of_journal(struct fanout *fanout, const struct found_journal *found)
{
    struct store *store = fanout_store(fanout);
    struct dead_journal *dead;
    int result = dead_journal_open(store, found, &dead);
    if (result != 0) {
        log_trouble(found->id, "cannot open this journal now: %s; trying again", strerror(-result));
        store_unclaim(store, JOURNAL_PREFIX, found->id);
        return NULL;
    }
    struct journal_source *journal = memory_zeroed(sizeof *journal);
    *journal = (struct journal_source){{.kind = SOURCE_WORKERS,
                                        .read = read_journal,
                                        .add_checkpoint = add_journal_checkpoint,
                                        .add_removal = add_journal_removal,
                                        .close = close_journal,
                                        .name = memory_format(JOURNAL_PREFIX "%s", found->id)},
                                       fanout,
                                       store,
                                       dead};
    return &journal->source;
}

/* ---- A file of lines ---- */

struct file_source {
    struct source source;
    struct reader reader;
    char *peer;
};

char *source_bookmark_name(const char *path)
{
    struct span stem;
    if (!leftover_match(path, LEFTOVER_RENAMED, &stem))
        stem = span_of(path);
    return memory_substring(stem.data, stem.length);
}

bool source_is_begun(struct store *store, const char *path)
{
    struct reader reader;
    char *name = source_bookmark_name(path);
    reader_init(&reader, store, (struct route){0}, name);
    bool is_begun = reader_open_known(&reader, path);
    reader_free(&reader);
    free(name);
    return is_begun;
}

static enum reader_progress read_file(struct source *source)
{
    return reader_pump(&CONTAINER_OF(source, struct file_source, source)->reader, true);
}

static void add_file_checkpoint(struct source *source, struct commit *commit)
{
    reader_add_checkpoint(&CONTAINER_OF(source, struct file_source, source)->reader, commit);
}

static void add_file_removal(struct source *source, struct commit *commit)
{
    commit_unlink(commit, AT_FDCWD, source->name);
}

/* The bookmark of a file that cannot be removed keeps it from being sent again. */
static bool close_file(struct source *source)
{
    struct file_source *file = CONTAINER_OF(source, struct file_source, source);
    struct store *store = file->reader.store;
    bool is_gone =
        file->reader.is_open && !file_is_named(file->reader.lines.fd, AT_FDCWD, source->name);
    if (is_gone)
        unlinkat(store->directory, file->reader.bookmark.checkpoint, 0);
    reader_free(&file->reader);
    store_unclaim(store, FILE_CLAIM, source->name);
    free(source->name);
    free(file->peer);
    free(file);
    return is_gone;
}

/* What innd could not write to a channel may begin with the rest of a line that it did write. */
static void offer_first_line(const struct reader *reader)
{
    char start[4096];
    ssize_t count = file_read_at(reader->lines.fd, start, sizeof start, 0);
    struct span rest = {start, count > 0 ? (size_t)count : 0}, first;
    if (reader->lines.offset == 0 && span_line(&rest, &first) &&
        !route_starts_whole(&reader->route, first))
        piece_save(reader->store, NULL, "z", (struct span){start, first.length + 1});
}

struct route source_route(const struct found_batch *batch)
{
    if (batch->peer != NULL)
        return (struct route){.kind = ROUTE_SOLE, .peer = batch->peer};
    return (struct route){.kind = batch->default_peer != NULL ? ROUTE_BATCH : ROUTE_CHANNEL,
                          .peer = batch->default_peer};
}

struct source *source_of_file(struct fanout *fanout, const struct found_batch *batch)
{
    const char *path = batch->path;
    if (!store_claim(fanout_store(fanout), FILE_CLAIM, path))
        return NULL;

    struct route route = source_route(batch);
    struct file_source *file = memory_zeroed(sizeof *file);
    *file = (struct file_source){.source = {.kind = SOURCE_BATCH,
                                            .read = read_file,
                                            .add_checkpoint = add_file_checkpoint,
                                            .add_removal = add_file_removal,
                                            .close = close_file,
                                            .name = memory_string(path)},
                                 .peer = route.peer != NULL ? memory_string(route.peer) : NULL};
    route.fanout = fanout;
    route.peer = file->peer;
    route.origin = (struct origin){.name = file->source.name, .home = HOME_SOURCE};
    char *name = source_bookmark_name(path);
    reader_init(&file->reader, fanout_store(fanout), route, name);
    free(name);

    if (reader_open(&file->reader, path) < 0) {
        close_file(&file->source);
        return NULL;
    }
    if (batch->peer == NULL)
        offer_first_line(&file->reader);
    return &file->source;
}

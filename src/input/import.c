#include "outfeed/input/import.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/feed/keeper.h"
#include "outfeed/input/reader.h"
#include "outfeed/queue/dead_journal.h"
#include "outfeed/queue/leftover.h"
#include "outfeed/queue/split_line.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#define FILE_CLAIM "import"
#define RETRY_TIME (250 * MILLISECOND)

/* After this many read errors, others get their turn. */
enum {
    FAILURE_LIMIT = 8
};

struct import {
    struct master *master;
    char *name; /* a journal's id or a file's path */
    struct dead_journal *dead;
    struct reader reader;
    struct timer *timer;
    int64_t lines;
    int failures;
    bool removing;
    void (*done)(void *owner, bool removed);
    void *owner;
};

static void end(void *owner, bool removed)
{
    struct import *import = owner;
    store_unclaim(import->master->store, import->dead != NULL ? JOURNAL_PREFIX : FILE_CLAIM,
                  import->name);
    if (import->dead != NULL)
        dead_journal_close(import->dead);
    reader_free(&import->reader);
    timer_free(import->timer);
    import->done(import->owner, removed);
    free(import->name);
    free(import);
}

static enum reader_progress pump_journal(struct import *import)
{
    struct text lines = {0};
    int result = 1;
    for (int reads = 0; reads < 64 && result == 1 && master_has_room(import->master); reads++) {
        int64_t arrived;
        text_clear(&lines);
        result = dead_journal_read(import->dead, &lines, &arrived);
        for (struct span rest = text_span(&lines), line; span_line(&rest, &line); import->lines++)
            master_add_text(import->master, line, arrived, import->name);
        master_save(import->master);
    }
    master_flush(import->master);
    text_free(&lines);
    if (result < 0)
        log_trouble(import->name, "cannot read this journal now: %s; trying again",
                    strerror(-result));
    if (result == 0)
        return READER_AT_END;
    return result == 1 && master_has_room(import->master) ? READER_MORE : READER_BLOCKED;
}

static enum reader_progress pump_file(struct import *import)
{
    int64_t before = import->master->lines;
    enum reader_progress progress = reader_pump(&import->reader, true);
    import->lines += import->master->lines - before;
    return progress;
}

static void remove_source(struct import *import)
{
    struct master *master = import->master;
    struct commit *receipts = keeper_receipts(master->keeper);
    if (import->lines > 0)
        log_notice("ME recovered %lld lines from %s%s", (long long)import->lines,
                   import->dead != NULL ? JOURNAL_PREFIX : "", import->name);
    if (import->dead != NULL) {
        dead_journal_remove(import->dead, receipts);
    } else {
        commit_unlink(receipts, AT_FDCWD, import->name);
        commit_unlink(receipts, master->store->directory, import->reader.checkpoint);
    }
    commit_notify(receipts, end, import);
    keeper_hurry(master->keeper);
    import->removing = true;
}

/* Returns whether to go on at once. */
static bool step(struct import *import)
{
    enum reader_progress progress = import->dead != NULL ? pump_journal(import) : pump_file(import);
    if (progress == READER_AT_END)
        remove_source(import);
    import->failures += progress == READER_BLOCKED && master_has_room(import->master);
    timer_set(import->timer, progress == READER_AT_END ? NEVER
                             : progress == READER_MORE ? 0
                                                       : clock_now() + RETRY_TIME);
    return progress == READER_MORE;
}

static void on_timer(void *owner)
{
    struct import *import = owner;
    if (import->failures >= FAILURE_LIMIT)
        end(import, false);
    else
        step(import);
}

static struct import *new_import(struct master *master, const char *name,
                                 void (*done)(void *owner, bool removed), void *owner)
{
    struct import *import = memory_zeroed(sizeof *import);
    *import = (struct import){master, memory_string(name), .timer = timer_new(on_timer, import),
                              .done = done, .owner = owner};
    timer_set(import->timer, 0);
    return import;
}

struct import *import_journal(struct master *master, const char *id,
                              void (*done)(void *owner, bool removed), void *owner)
{
    struct dead_journal *dead;
    if (strcmp(id, journal_id(master->journal)) == 0 ||
        !store_claim(master->store, JOURNAL_PREFIX, id))
        return NULL;
    int result = dead_journal_open(master->store, id, &dead);
    if (result != 0) {
        log_trouble(id, "cannot open this journal now: %s; trying again", strerror(-result));
        store_unclaim(master->store, JOURNAL_PREFIX, id);
        return NULL;
    }
    struct import *import = new_import(master, id, done, owner);
    import->dead = dead;
    return import;
}

/* What innd could not write to a channel may begin with the rest of a line that it did write. */
static void offer_first_line(struct import *import)
{
    const struct route *route = &import->reader.route;
    char start[4096];
    ssize_t count = file_read_at(import->reader.lines.fd, start, sizeof start, 0);
    struct span rest = {start, count > 0 ? (size_t)count : 0}, first;
    if (import->reader.lines.offset == 0 && span_line(&rest, &first) &&
        !route_starts_whole(route, first))
        split_line_save((struct split_lines){import->master->store, route->peer}, "z",
                        (struct span){start, first.length + 1});
}

struct import *import_file(struct route route, const char *path,
                           void (*done)(void *owner, bool removed), void *owner)
{
    if (!store_claim(route.master->store, FILE_CLAIM, path))
        return NULL;
    struct import *import = new_import(route.master, path, done, owner);
    route.source = import->name;

    /* A file that we used to follow is read on from where that stopped. */
    struct span stem;
    if (!leftover_match(path, LEFTOVER_TAKEN, &stem))
        stem = span_of(path);
    char *original = memory_substring(stem.data, stem.length);
    reader_init(&import->reader, route.master->store, route, original);
    free(original);
    if (reader_open(&import->reader, path) < 0) {
        end(import, false);
        return NULL;
    }
    if (route.kind == ROUTE_CHANNEL)
        offer_first_line(import);
    return import;
}

void import_hurry(struct import *import)
{
    while (!import->removing && step(import))
        continue;
}

void import_cancel(struct import *import)
{
    if (!import->removing)
        end(import, false);
}

#include "outfeed/queue/survey.h"

#include "outfeed/base/file.h"
#include "outfeed/queue/backlog.h"
#include "outfeed/queue/batch.h"
#include "outfeed/queue/dead_journal.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static int survey_journal(struct store *store, const char *id, const struct survey_visitor *visitor)
{
    struct dead_journal *dead;
    int result = dead_journal_open(store, id, &dead);
    if (result != 0)
        return result;
    struct text lines = {0};
    for (int64_t arrived; (result = dead_journal_read(dead, &lines, &arrived)) == 1;
         text_clear(&lines)) {
        struct line line;
        for (struct span rest = text_span(&lines), text; span_line(&rest, &text);) {
            line_parse_channel(text, &line);
            line.arrived = arrived;
            for (struct span peer; (peer = span_word(&line.peers)).length > 0;)
                visitor->visit(visitor->owner, peer, &line);
        }
    }
    text_free(&lines);
    dead_journal_close(dead);
    return result;
}

int survey_journals(struct store *store, const struct survey_visitor *visitor)
{
    struct text ids = {0};
    int result = dead_journal_list(store, &ids);
    for (struct span rest = text_span(&ids), line; result == 0 && span_line(&rest, &line);) {
        char *id = memory_substring(line.data, line.length);
        result = survey_journal(store, id, visitor);
        free(id);
    }
    text_free(&ids);
    return result;
}

struct snapshot {
    struct store *store;
    const char *peer;
    struct ring journaled; /* entries */
    struct ring files;     /* of struct batch */
    bool reading_pass;
    int error;
};

static void keep_line(void *owner, struct span peer, const struct line *line)
{
    struct snapshot *snapshot = owner;
    if (span_is_nocase(peer, snapshot->peer))
        entries_push(&snapshot->journaled, entry_new(line, HOME_JOURNAL, 0));
}

static void open_file(void *owner, const char *name)
{
    struct snapshot *snapshot = owner;
    struct span peer;
    enum backlog_kind kind;
    struct batch batch;
    if (!backlog_parse_name(name, &peer, &kind) || !span_is_nocase(peer, snapshot->peer) ||
        (kind == BACKLOG_READING) != snapshot->reading_pass)
        return;
    int result = batch_open(&batch, snapshot->store->directory, name);
    if (result == 0)
        *(struct batch *)ring_push(&snapshot->files, sizeof batch) = batch;
    else if (snapshot->error == 0)
        snapshot->error = result;
}

static void close_files(struct snapshot *snapshot)
{
    while (snapshot->files.count > 0)
        batch_close(ring_pop(&snapshot->files, sizeof(struct batch)));
}

static void list_name(void *owner, const char *name)
{
    text_format(owner, "%s\n", name);
}

/* Opens the .R file and then the others, again and again until no file was renamed meanwhile. */
static int open_files(struct snapshot *snapshot)
{
    int directory = snapshot->store->directory;
    snapshot->error = -ENOENT;
    for (int tries = 0; snapshot->error == -ENOENT && tries < 1000; tries++) {
        struct text before = {0}, after = {0};
        close_files(snapshot);
        snapshot->error = file_list(directory, list_name, &before);
        for (int pass = 0; pass < 2; pass++) {
            snapshot->reading_pass = pass == 0;
            file_list(directory, open_file, snapshot);
        }
        file_list(directory, list_name, &after);
        if (snapshot->error == 0 && !span_is(text_span(&before), text_span(&after).data))
            snapshot->error = -ENOENT;
        text_free(&before);
        text_free(&after);
    }
    return snapshot->error;
}

int survey_peer(struct store *store, const char *peer,
                void (*visit)(void *owner, struct entry *entry), void *owner)
{
    /* Entries move from journals to backlog files, so the journals are read first. */
    struct snapshot snapshot = {.store = store, .peer = peer};
    int result = survey_journals(store, &(struct survey_visitor){keep_line, &snapshot});
    if (result == 0)
        result = open_files(&snapshot);

    for (size_t i = 0; i < snapshot.files.count && result == 0; i++) {
        struct batch *batch = ring_at(&snapshot.files, i, sizeof *batch);
        for (struct entry *entry; (result = batch_next(batch, &entry)) == 1 || result == -EAGAIN;) {
            if (result == 1) {
                visit(owner, entry);
                entry_release(entry);
            }
        }
    }
    for (size_t i = 0; i < snapshot.journaled.count && result == 0; i++)
        visit(owner, entries_at(&snapshot.journaled, i));
    close_files(&snapshot);
    ring_free(&snapshot.files);
    entries_free(&snapshot.journaled);
    return result;
}

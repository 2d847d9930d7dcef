#include "outfeed/offline/survey.h"

#include "outfeed/base/file.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/input/follow.h"
#include "outfeed/recover/dead_journal.h"
#include "outfeed/recover/leftover.h"
#include "outfeed/recover/source.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum {
    OPEN_LIMIT = 256, /* files of each kind; the daemon gets to the others last */
    TRY_LIMIT = 1000,
};

static void visit_line(const struct survey_visitor *visitor, struct span text, const char *peer,
                       int64_t arrived)
{
    struct line line;
    if (peer != NULL ? !line_parse_batch(text, &line) : line_parse_channel(text, &line) != NULL)
        return;
    line.arrived = arrived;
    for (struct span names = peer != NULL ? span_of(peer) : line.peers, name;
         (name = span_word(&names)).length > 0;) {
        if (peer_name_is_valid(name))
            visitor->line(visitor->owner, name, &line);
    }
}

static int survey_journal(struct store *store, const struct found_journal *found,
                          const struct survey_visitor *visitor)
{
    struct dead_journal *dead;
    int result = dead_journal_open(store, found, &dead);
    if (result != 0)
        return result;
    struct text lines = {0};
    for (int64_t arrived; (result = dead_journal_read(dead, &lines, &arrived)) == 1;
         text_clear(&lines)) {
        for (struct span rest = text_span(&lines), text; span_line(&rest, &text);)
            visit_line(visitor, text, NULL, arrived);
    }
    text_free(&lines);
    dead_journal_close(dead);
    return result;
}

int survey_journals(struct store *store, const struct findings *findings,
                    const struct survey_visitor *visitor)
{
    int result = findings->error == -ENOENT ? 0 : findings->error;
    for (size_t i = 0; result == 0 && i < findings->journals.count; i++)
        result = survey_journal(store, pointers_at(&findings->journals, i), visitor);
    return result;
}

static int read_through(struct store *store, const char *path, const char *peer,
                        const struct survey_visitor *visitor)
{
    struct reader reader;
    struct stat status;
    char *name = source_bookmark_name(path);
    reader_init(&reader, store, (struct route){0}, name);
    int result = reader_open(&reader, path);
    if (result == 0 && fstat(reader.lines.fd, &status) < 0)
        result = -errno;
    for (enum line_status found = LINE_WHOLE; result == 0 && found != LINE_END;) {
        struct span text;
        found = lines_next(&reader.lines, &text);
        if (found == LINE_FAILED)
            result = -errno;
        else if (found != LINE_DAMAGED)
            visit_line(visitor, text, peer, file_modified(&status));
    }
    reader_free(&reader);
    free(name);
    return result == -ENOENT ? 0 : result;
}

static int survey_file(struct store *store, const struct found_batch *batch, const char *suffix,
                       const struct survey_visitor *visitor)
{
    char *path = memory_format("%s%s", batch->path, suffix);
    bool is_there = leftover_examine(path) != LEFTOVER_ABSENT;
    int result = 0;
    if (is_there && (batch->peer == NULL || source_is_begun(store, path)))
        result = read_through(store, path, batch->peer, visitor);
    else if (is_there)
        visitor->batch(visitor->owner, batch->peer, path);
    free(path);
    return result;
}

int survey_batches(struct store *store, const struct findings *findings,
                   const struct survey_visitor *visitor)
{
    static const char *const suffixes[] = {LEFTOVER_TAKEN_SUFFIX, FOLLOW_ASIDE_SUFFIX, ""};
    int result = 0;
    for (size_t i = findings->batches.count; result == 0 && i-- > 0;) {
        const struct found_batch *batch = pointers_at(&findings->batches, i);
        for (size_t j = batch->is_feed ? 0 : COUNT_OF(suffixes) - 1;
             result == 0 && j < COUNT_OF(suffixes); j++)
            result = survey_file(store, batch, suffixes[j], visitor);
    }
    return result;
}

/* ---- One peer ---- */

struct listed_file {
    char *name;
    struct batch batch; /* which has a name while it is open */
};

struct survey {
    struct store *store;
    struct finder *finder;
    const char *peer;
    void (*visit)(void *owner, struct entry *entry);
    void *owner;

    struct ring files;
    struct ring journaled; /* entries */
    struct table seen;     /* to the keys of those, for the second reading of the journals */
    struct ring keys;
    bool is_second_reading;
    int error;
};

static void keep_journaled(void *owner, struct span peer, const struct line *line)
{
    struct survey *survey = owner;
    if (!span_is_nocase(peer, survey->peer))
        return;
    char *key = memory_format("%.*s %.*s", SPAN_ARGS(line->token), SPAN_ARGS(line->id));
    bool is_new = table_find(&survey->seen, span_of(key)) == NULL;
    if (is_new || !survey->is_second_reading)
        entries_push(&survey->journaled, entry_new(line, HOME_JOURNAL, 0));
    if (is_new)
        table_add(&survey->seen, key, key);
    pointers_push(&survey->keys, key);
}

static int read_journals(struct survey *survey)
{
    struct findings findings = {0};
    finder_scan(survey->finder, false, &findings);
    int result = survey_journals(
        survey->store, &findings,
        &(struct survey_visitor){.line = keep_journaled, .batch = NULL, .owner = survey});
    findings_free(&findings);
    survey->is_second_reading = true;
    return result;
}

static struct listed_file *file_at(const struct survey *survey, size_t index)
{
    return ring_at(&survey->files, index, sizeof(struct listed_file));
}

static void close_files(struct survey *survey)
{
    while (survey->files.count > 0) {
        struct listed_file *file = ring_pop(&survey->files, sizeof *file);
        if (file->batch.name != NULL)
            batch_close(&file->batch);
        free(file->name);
    }
}

/* Adds the names of the peer's backlog files, a line each. */
static int list_files(struct survey *survey, struct text *names)
{
    struct findings findings = {0};
    finder_scan(survey->finder, false, &findings);
    for (size_t i = 0; i < findings.files.count; i++) {
        const char *name = pointers_at(&findings.files, i);
        struct span peer;
        if (backlog_parse_name(name, &peer) && span_is_nocase(peer, survey->peer))
            text_format(names, "%s\n", name);
    }
    int result = findings.error == -ENOENT ? 0 : findings.error;
    findings_free(&findings);
    return result;
}

/* `kind` is the letter that follows the peer's name. */
static int open_kind(struct survey *survey, struct span names, char kind)
{
    int result = 0, count = 0;
    for (struct span name; result == 0 && span_line(&names, &name);) {
        if (name.data[strlen(survey->peer) + 1] != kind)
            continue;
        struct listed_file file = {memory_substring(name.data, name.length)};
        if (count++ < OPEN_LIMIT)
            result = batch_open(&file.batch, survey->store->directory, file.name);
        *(struct listed_file *)ring_push(&survey->files, sizeof file) = file;
    }
    return result;
}

/* Again and again, until no file was renamed meanwhile. */
static int open_files(struct survey *survey)
{
    int result = -ENOENT;
    for (int tries = 0; result == -ENOENT && tries < TRY_LIMIT; tries++) {
        struct text before = {0}, after = {0};
        close_files(survey);
        result = list_files(survey, &before);
        for (const char *kind = "RBDH"; result == 0 && *kind != '\0'; kind++)
            result = open_kind(survey, text_span(&before), *kind);
        if (result == 0)
            result = list_files(survey, &after);
        if (result == 0 && !span_is(text_span(&before), text_span(&after).data))
            result = -ENOENT;
        text_free(&before);
        text_free(&after);
    }
    return result;
}

static int read_file(struct survey *survey, struct batch *batch, const char *name)
{
    int result = batch->name == NULL ? batch_open(batch, survey->store->directory, name) : 0;
    if (result < 0)
        return result;
    for (struct entry *entry; (result = batch_next(batch, &entry)) == 1 || result == -EAGAIN;) {
        if (result == 1) {
            survey->visit(survey->owner, entry);
            entry_release(entry);
        }
    }
    batch_close(batch);
    return result;
}

static void pass_on_line(void *owner, struct span peer, const struct line *line)
{
    struct survey *survey = owner;
    if (!span_is_nocase(peer, survey->peer))
        return;
    struct entry *entry = entry_new(line, HOME_SOURCE, 0);
    survey->visit(survey->owner, entry);
    entry_release(entry);
}

static void pass_on_batch(void *owner, const char *peer, const char *path)
{
    struct survey *survey = owner;
    if (strcasecmp(peer, survey->peer) == 0 && survey->error == 0)
        survey->error = read_file(survey, &(struct batch){0}, path);
}

static int read_batches(struct survey *survey)
{
    struct findings findings = {0};
    finder_scan(survey->finder, true, &findings);
    int result = survey_batches(
        survey->store, &findings,
        &(struct survey_visitor){.line = pass_on_line, .batch = pass_on_batch, .owner = survey});
    findings_free(&findings);
    return result != 0 ? result : survey->error;
}

int survey_peer(struct store *store, struct finder *finder, const char *peer,
                void (*visit)(void *owner, struct entry *entry), void *owner)
{
    /* Entries move from the journals to backlog files, and a few move back. */
    struct survey survey = {store, finder, peer, visit, owner, .seen.minds_case = true};
    int result = read_journals(&survey);
    if (result == 0)
        result = open_files(&survey);
    if (result == 0)
        result = read_journals(&survey);

    for (size_t i = 0; i < survey.files.count && result == 0; i++)
        result = read_file(&survey, &file_at(&survey, i)->batch, file_at(&survey, i)->name);
    for (size_t i = 0; i < survey.journaled.count && result == 0; i++)
        visit(owner, entries_at(&survey.journaled, i));
    if (result == 0)
        result = read_batches(&survey);

    close_files(&survey);
    ring_free(&survey.files);
    entries_free(&survey.journaled);
    pointers_free(&survey.keys);
    table_free(&survey.seen);
    return result == -ENOENT ? -EAGAIN : result;
}

/* ---- All peers ---- */

struct walk {
    struct survey survey;
    const char *only_peer;
    void (*visit)(void *owner, struct span peer, struct entry *entry);
    void *owner;
    struct span peer; /* of the file that is being read */
};

static bool is_wanted(const struct walk *walk, struct span peer)
{
    return walk->only_peer == NULL || span_is_nocase(peer, walk->only_peer);
}

static void walk_entry(void *owner, struct entry *entry)
{
    const struct walk *walk = owner;
    walk->visit(walk->owner, walk->peer, entry);
}

static void walk_line(void *owner, struct span peer, const struct line *line)
{
    const struct walk *walk = owner;
    struct entry *entry = entry_new(line, HOME_SOURCE, 0);
    if (is_wanted(walk, peer))
        walk->visit(walk->owner, peer, entry);
    entry_release(entry);
}

static void walk_file(struct walk *walk, struct span peer, const char *path)
{
    walk->peer = peer;
    int result = is_wanted(walk, peer) ? read_file(&walk->survey, &(struct batch){0}, path) : 0;
    if (result < 0 && result != -ENOENT)
        walk->survey.error = result;
}

static void walk_batch(void *walk, const char *peer, const char *path)
{
    walk_file(walk, span_of(peer), path);
}

int survey_all(struct store *store, const struct findings *findings, const char *only_peer,
               void (*visit)(void *owner, struct span peer, struct entry *entry), void *owner)
{
    struct walk walk = {{store, .visit = walk_entry, .owner = &walk}, only_peer, visit, owner};
    struct survey_visitor visitor = {.line = walk_line, .batch = walk_batch, .owner = &walk};
    for (const char *kind = "RBDH"; *kind != '\0'; kind++) {
        for (size_t i = 0; i < findings->files.count; i++) {
            const char *name = pointers_at(&findings->files, i);
            struct span peer;
            if (backlog_parse_name(name, &peer) && name[peer.length + 1] == *kind)
                walk_file(&walk, peer, name);
        }
    }
    int result = survey_journals(store, findings, &visitor);
    if (result == 0)
        result = survey_batches(store, findings, &visitor);
    return result != 0 ? result : walk.survey.error;
}

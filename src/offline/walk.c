#include "outfeed/offline/walk.h"

#include "outfeed/base/file.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/input/follow.h"
#include "outfeed/recover/dead_journal.h"
#include "outfeed/recover/leftover.h"
#include "outfeed/recover/source.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    OPEN_LIMIT = 128, /* files of each kind; the daemon gets to the others last */
    TRY_LIMIT = 1000,
};

struct listed_file {
    char *name;
    size_t peer_length;
    struct batch batch; /* which has a name while it is open */
};

struct listed_journal {
    char *id;
    struct dead_journal *journal;
};

/* The files as they were at the start. An exact walk holds them open. */
struct snapshot {
    const struct walk *walk;
    struct ring files, journals;
    int journal_descriptors;
};

static bool is_wanted(const struct walk *walk, struct span peer)
{
    return walk->only_peer == NULL || span_is_nocase(peer, walk->only_peer);
}

static int scan(const struct walk *walk, bool and_batches, struct findings *findings)
{
    finder_scan(walk->finder, and_batches, findings);
    return findings->error == -ENOENT ? 0 : findings->error;
}

/* ---- Taking the snapshot ---- */

static struct listed_file *file_at(const struct snapshot *snapshot, size_t index)
{
    return ring_at(&snapshot->files, index, sizeof(struct listed_file));
}

static struct listed_journal *journal_at(const struct snapshot *snapshot, size_t index)
{
    return ring_at(&snapshot->journals, index, sizeof(struct listed_journal));
}

static int list_journal(struct snapshot *snapshot, const struct found_journal *found)
{
    struct dead_journal *journal = NULL;
    for (size_t i = 0; i < snapshot->journals.count && journal == NULL; i++) {
        if (strcmp(journal_at(snapshot, i)->id, found->id) == 0)
            journal = journal_at(snapshot, i)->journal;
    }
    if (journal == NULL) {
        int result = dead_journal_open(snapshot->walk->store, found, &journal);
        if (result != 0)
            return result;
        *(struct listed_journal *)ring_push(&snapshot->journals, sizeof(struct listed_journal)) =
            (struct listed_journal){memory_string(found->id), journal};
    }
    dead_journal_hold(journal, found, &snapshot->journal_descriptors);
    return 0;
}

static int list_journals(struct snapshot *snapshot, const struct findings *findings)
{
    int result = 0;
    for (size_t i = 0; result == 0 && i < findings->journals.count; i++)
        result = list_journal(snapshot, pointers_at(&findings->journals, i));
    return result;
}

static void forget_files(struct snapshot *snapshot)
{
    while (snapshot->files.count > 0) {
        struct listed_file *file = ring_pop(&snapshot->files, sizeof *file);
        if (file->batch.name != NULL)
            batch_close(&file->batch);
        free(file->name);
    }
}

/* `letter` follows the peer's name in those of one kind. */
static int list_files(struct snapshot *snapshot, const struct findings *findings, char letter)
{
    const struct walk *walk = snapshot->walk;
    int result = 0, opened = 0;
    for (size_t i = 0; result == 0 && i < findings->files.count; i++) {
        const char *name = pointers_at(&findings->files, i);
        struct span peer;
        if (!backlog_parse_name(name, &peer) || name[peer.length + 1] != letter ||
            !is_wanted(walk, peer))
            continue;
        struct listed_file file = {memory_string(name), peer.length};
        if (walk->is_exact && opened++ < OPEN_LIMIT)
            result = batch_open(&file.batch, walk->store->directory, name);
        *(struct listed_file *)ring_push(&snapshot->files, sizeof file) = file;
    }
    return result;
}

static void add_file_names(const struct walk *walk, const struct findings *findings,
                           struct text *out)
{
    for (size_t i = 0; i < findings->files.count; i++) {
        const char *name = pointers_at(&findings->files, i);
        struct span peer;
        if (backlog_parse_name(name, &peer) && is_wanted(walk, peer))
            text_format(out, "%s\n", name);
    }
}

/* Entries move from the journals to backlog files, and a few move back. So the journals are listed
 * again once the files are open. Gives -ENOENT if a backlog file has come or gone meanwhile. */
static int confirm(struct snapshot *snapshot, const struct findings *before)
{
    struct findings after = {0};
    struct text old_names = {0}, new_names = {0};
    int result = scan(snapshot->walk, false, &after);
    add_file_names(snapshot->walk, before, &old_names);
    add_file_names(snapshot->walk, &after, &new_names);
    if (result == 0)
        result = span_is(text_span(&old_names), text_span(&new_names).data)
                     ? list_journals(snapshot, &after)
                     : -ENOENT;
    text_free(&old_names);
    text_free(&new_names);
    findings_free(&after);
    return result;
}

static int take_snapshot(struct snapshot *snapshot)
{
    int result = -ENOENT;
    for (int tries = 0; result == -ENOENT && tries < TRY_LIMIT; tries++) {
        struct findings findings = {0};
        forget_files(snapshot);
        result = scan(snapshot->walk, false, &findings);
        if (result == 0)
            result = list_journals(snapshot, &findings);
        for (const char *letter = "RBDH"; result == 0 && *letter != '\0'; letter++)
            result = list_files(snapshot, &findings, *letter);
        if (result == 0 && snapshot->walk->is_exact)
            result = confirm(snapshot, &findings);
        findings_free(&findings);
    }
    return result;
}

/* ---- Reading ---- */

static void visit_line(const struct walk *walk, const struct line *line)
{
    struct entry *entry = NULL;
    for (struct span names = line->peers, peer; (peer = span_word(&names)).length > 0;) {
        if (!peer_name_is_valid(peer) || !is_wanted(walk, peer))
            continue;
        entry = entry != NULL ? entry : entry_new(line, HOME_JOURNAL, 0);
        walk->entry(walk->owner, peer, entry);
    }
    if (entry != NULL)
        entry_release(entry);
}

static void report_batch(const struct walk *walk, const struct batch *batch)
{
    char *path = path_join(walk->store->path, batch->name),
         *checkpoint = memory_format("%s" BATCH_CHECKPOINT, path);
    walk->finished(walk->owner, &(struct original){.path = path,
                                                   .inode = batch->inode,
                                                   .size = batch->size,
                                                   .senseless_lines = batch->senseless_lines,
                                                   .checkpoint = checkpoint});
    free(checkpoint);
    free(path);
}

/* `batch` may be open on it already. */
static int read_one_peers_file(const struct walk *walk, struct span peer, const char *name,
                               struct batch *batch)
{
    if (walk->whole_file != NULL) {
        walk->whole_file(walk->owner, peer, name);
        return 0;
    }
    int result = batch->name == NULL ? batch_open(batch, walk->store->directory, name) : 0;
    if (result < 0)
        return result == -ENOENT && !walk->is_exact ? 0 : result;

    for (struct entry *entry; (result = batch_next(batch, &entry)) == 1 || result == -EAGAIN;) {
        if (result == 1) {
            walk->entry(walk->owner, peer, entry);
            entry_release(entry);
        }
    }
    if (result == 0 && walk->finished != NULL)
        report_batch(walk, batch);
    batch_close(batch);
    return result;
}

static int read_journal(const struct walk *walk, struct dead_journal *journal)
{
    struct text lines = {0};
    int result;
    dead_journal_watch(journal, walk->finished, walk->owner);
    for (int64_t arrived; (result = dead_journal_read(journal, &lines, &arrived)) == 1;
         text_clear(&lines)) {
        for (struct span rest = text_span(&lines), text; span_line(&rest, &text);) {
            struct line line;
            if (line_parse_channel(text, &line) != NULL)
                continue;
            line.arrived = arrived;
            visit_line(walk, &line);
        }
    }
    text_free(&lines);
    return result;
}

/* Returns whether all of it was understood. */
static bool read_text(const struct walk *walk, const struct route *route, struct span text,
                      int64_t modified)
{
    struct line line;
    const char *fault;
    if (!route_parse(route, text, modified, &line, &fault))
        return fault == NULL;
    visit_line(walk, &line);
    for (struct span peer; fault == NULL && (peer = span_word(&line.peers)).length > 0;) {
        if (!peer_name_is_valid(peer))
            return false;
    }
    return fault == NULL;
}

/* As the daemon would: by the same route, and from where its bookmark says. */
static int read_input_file(const struct walk *walk, const struct found_batch *batch,
                           const char *path)
{
    struct reader reader;
    struct stat status = {0};
    char *name = source_bookmark_name(path);
    reader_init(&reader, walk->store, source_route(batch), name);
    int result = reader_open(&reader, path);
    if (result == 0 && fstat(reader.lines.fd, &status) < 0)
        result = -errno;

    struct original file = {.path = path, .inode = status.st_ino};
    for (enum line_status found = LINE_WHOLE; result == 0 && found != LINE_END;) {
        struct span text;
        found = lines_next(&reader.lines, &text);
        if (found == LINE_FAILED)
            result = -errno;
        else if (found == LINE_DAMAGED || text.length > 0)
            file.senseless_lines += found == LINE_DAMAGED ||
                                    !read_text(walk, &reader.route, text, file_modified(&status));
    }

    char *bookmark = path_join(walk->store->path, reader.bookmark.checkpoint);
    file.size = reader.lines.offset + (int64_t)lines_held(&reader.lines);
    file.checkpoint = bookmark;
    if (result == 0 && walk->finished != NULL)
        walk->finished(walk->owner, &file);
    reader_free(&reader);
    free(bookmark);
    free(name);
    return result == -ENOENT ? 0 : result;
}

static int read_batch(const struct walk *walk, const struct found_batch *batch, const char *suffix)
{
    char *path = memory_format("%s%s", batch->path, suffix);
    int result = 0;
    if ((batch->peer == NULL || is_wanted(walk, span_of(batch->peer))) &&
        leftover_examine(path) != LEFTOVER_ABSENT)
        result = batch->peer == NULL || source_is_begun(walk->store, path)
                     ? read_input_file(walk, batch, path)
                     : read_one_peers_file(walk, span_of(batch->peer), path, &(struct batch){0});
    free(path);
    return result;
}

static int read_batches(const struct walk *walk)
{
    static const char *const feed_suffixes[] = {LEFTOVER_TAKEN_SUFFIX, FOLLOW_ASIDE_SUFFIX};
    struct findings found = {0};
    int result = walk->batches == NULL ? scan(walk, true, &found) : 0;
    const struct ring *batches = walk->batches != NULL ? &walk->batches->batches : &found.batches;
    for (size_t i = batches->count; result == 0 && i-- > 0;) {
        const struct found_batch *batch = pointers_at(batches, i);
        for (size_t j = 0; result == 0 && batch->is_feed && j < COUNT_OF(feed_suffixes); j++)
            result = read_batch(walk, batch, feed_suffixes[j]);
        if (result == 0)
            result = read_batch(walk, batch, "");
    }
    findings_free(&found);
    return result;
}

int walk_run(const struct walk *walk)
{
    struct snapshot snapshot = {walk, .journal_descriptors = walk->is_exact ? OPEN_LIMIT : 0};
    int result = take_snapshot(&snapshot);
    for (size_t i = 0; result == 0 && i < snapshot.files.count; i++) {
        struct listed_file *file = file_at(&snapshot, i);
        result = read_one_peers_file(walk, (struct span){file->name, file->peer_length}, file->name,
                                     &file->batch);
    }
    while (snapshot.journals.count > 0) {
        struct listed_journal *listed = ring_pop(&snapshot.journals, sizeof *listed);
        if (result == 0)
            result = read_journal(walk, listed->journal);
        dead_journal_close(listed->journal);
        free(listed->id);
    }
    if (result == 0)
        result = read_batches(walk);

    forget_files(&snapshot);
    ring_free(&snapshot.files);
    ring_free(&snapshot.journals);
    return result == -ENOENT ? -EAGAIN : result;
}

#include "outfeed/queue/journal.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/queue/compact.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    NAME_SIZE = 96,
    UNSYNCED_LIMIT = 8, /* segments, each with a descriptor; the last one then just grows */
    CHUNK_SIZE = 64 * 1024,
    GAP_LIMIT = 16 * 1024,
    DISK_PAGE = 4096,
};

struct segment {
    int64_t start, end;
    int fd; /* while it is appended to, or waits for a sync */
    bool unsynced;
    bool is_held; /* for the next commit */
};

/* A batch of lines that other files hold too, until that commit has worked. */
struct copies {
    int64_t start, end;
    uint64_t commit;
};

struct journal {
    struct store *store;
    char id[WRITER_NAME_SIZE];
    char checkpoint_name[NAME_SIZE];
    int64_t segment_size;
    struct ring segments;
    size_t unsynced_count;
    bool appending; /* to the last segment */
    int64_t end;
    int64_t unsaved_end;
    int64_t committed_end; /* as the last commit found it */
    int64_t removed_end;   /* of the segments that have been given to a commit to remove */
    struct text batch;
    int64_t batch_arrived;
    struct ring copies;

    struct text checkpoint; /* being gathered */
    int64_t lowest_held, held_end;
    uint64_t last_checksum;
};

struct journal *journal_new(struct store *store, const struct writer *writer, int64_t segment_size)
{
    struct journal *journal = memory_zeroed(sizeof *journal);
    *journal = (struct journal){store, .segment_size = segment_size, .lowest_held = NEVER};
    writer_format(writer, journal->id);
    snprintf(journal->checkpoint_name, NAME_SIZE, JOURNAL_PREFIX "%s." JOURNAL_CHECKPOINT,
             journal->id);
    if (!store_claim(store, JOURNAL_PREFIX, journal->id))
        log_fatal("ME cannot lock files in %s: %m", store->path);
    int fd = store_create(store, journal->checkpoint_name);
    if (fd >= 0)
        close(fd);
    return journal;
}

static struct segment *segment_at(const struct journal *journal, size_t index)
{
    return ring_at(&journal->segments, index, sizeof(struct segment));
}

static void close_segment(struct journal *journal, struct segment *segment)
{
    if (segment->fd >= 0)
        close(segment->fd);
    journal->unsynced_count -= segment->unsynced;
    segment->fd = -1;
    segment->unsynced = false;
}

void journal_free(struct journal *journal)
{
    for (size_t i = 0; i < journal->segments.count; i++)
        close_segment(journal, segment_at(journal, i));
    ring_free(&journal->segments);
    ring_free(&journal->copies);
    text_free(&journal->batch);
    text_free(&journal->checkpoint);
    free(journal);
}

bool journal_parse_name(const char *file_name, struct span *id, int64_t *start)
{
    if (!span_starts(span_of(file_name), JOURNAL_PREFIX))
        return false;
    const char *rest = file_name + strlen(JOURNAL_PREFIX);
    *id = (struct span){rest, strspn(rest, "0123456789abcdef-")};
    if (memchr(id->data, '-', id->length) == NULL || rest[id->length] != '.')
        return false;
    struct span suffix = span_of(rest + id->length + 1);
    *start = -1;
    return span_is(suffix, JOURNAL_CHECKPOINT) ||
           (suffix.length == 16 && span_number(suffix, 16, start) && *start < NEVER / 2);
}

int64_t journal_end(const struct journal *journal)
{
    return journal->end;
}

int64_t journal_unsaved_end(const struct journal *journal)
{
    return journal->unsaved_end;
}

int64_t journal_old_end(const struct journal *journal)
{
    return journal->end - 4 * journal->segment_size;
}

static const char *name_segment(const struct journal *journal, int64_t start, char name[NAME_SIZE])
{
    snprintf(name, NAME_SIZE, JOURNAL_PREFIX "%s.%016" PRIx64, journal->id, (uint64_t)start);
    return name;
}

/* Blank lines take the place of batches that could not be written, to save starting a segment. */
static int append_batch(const struct journal *journal, const struct segment *segment)
{
    size_t gap = (size_t)(journal->end - segment->end);
    if (gap == 0)
        return store_append(segment->fd, text_span(&journal->batch), segment->end - segment->start);
    char *bytes = memset(memory_resize(NULL, gap + journal->batch.length), '\n', gap);
    memcpy(bytes + gap, journal->batch.data, journal->batch.length);
    int result = store_append(segment->fd, (struct span){bytes, gap + journal->batch.length},
                              segment->end - segment->start);
    free(bytes);
    return result;
}

static int write_batch(struct journal *journal)
{
    char name[NAME_SIZE];
    if (!journal->appending ||
        journal->end - segment_at(journal, journal->segments.count - 1)->end > GAP_LIMIT) {
        journal->appending = false;
        int fd = store_create(journal->store, name_segment(journal, journal->end, name));
        if (fd < 0)
            return fd;
        *(struct segment *)ring_push(&journal->segments, sizeof(struct segment)) =
            (struct segment){journal->end, journal->end, fd, false};
    }

    struct segment *segment = segment_at(journal, journal->segments.count - 1);
    int result = append_batch(journal, segment);
    if (result == 0) {
        segment->end = journal->end + (int64_t)journal->batch.length;
        journal->unsynced_count += !segment->unsynced;
        segment->unsynced = true;
    }
    journal->appending = result != -EFBIG && segment->end > segment->start &&
                         (segment->end - segment->start < journal->segment_size ||
                          journal->unsynced_count >= UNSYNCED_LIMIT);
    if (segment->end == segment->start) {
        unlinkat(journal->store->directory, name_segment(journal, segment->start, name), 0);
        close_segment(journal, segment);
        journal->segments.count--;
    }
    return result;
}

int64_t journal_add(struct journal *journal, const struct line *line)
{
    struct text *batch = &journal->batch;
    if (batch->length == 0 || line->arrived != journal->batch_arrived) {
        journal->batch_arrived = line->arrived;
        text_add(batch, "#", 1);
        text_add_number(batch, (uint64_t)(line->arrived / MILLISECOND));
        text_add(batch, "\n", 1);
    }
    int64_t position = journal->end + (int64_t)batch->length;
    line_format(line, batch);
    text_add(batch, " ", 1);
    text_add(batch, line->peers.data, line->peers.length);
    text_add(batch, "\n", 1);
    return position;
}

bool journal_has_batch(const struct journal *journal)
{
    return journal->batch.length > 0;
}

static void end_batch(struct journal *journal)
{
    journal->end += (int64_t)journal->batch.length;
    text_clear(&journal->batch);
}

static int finish_batch(struct journal *journal)
{
    int result = write_batch(journal);
    store_note_write(journal->store, result);
    end_batch(journal);
    return result;
}

static const struct copies *copies_at(const struct journal *journal, size_t index)
{
    return ring_at(&journal->copies, index, sizeof(struct copies));
}

static void forget_safe_copies(struct journal *journal)
{
    while (journal->copies.count > 0 &&
           store_is_safe(journal->store, copies_at(journal, 0)->commit))
        ring_pop(&journal->copies, sizeof(struct copies));
}

int journal_write_copies(struct journal *journal)
{
    int64_t start = journal->end;
    int result = finish_batch(journal);
    forget_safe_copies(journal);
    if (result == 0)
        *(struct copies *)ring_push(&journal->copies, sizeof(struct copies)) =
            (struct copies){start, journal->end, store_next_commit_number(journal->store)};
    return result;
}

int journal_write(struct journal *journal)
{
    int result = finish_batch(journal);
    if (result < 0)
        journal->unsaved_end = journal->end;
    return result;
}

void journal_skip(struct journal *journal)
{
    end_batch(journal);
    journal->unsaved_end = journal->end;
}

static int open_segment(const struct journal *journal, const struct segment *segment)
{
    char name[NAME_SIZE];
    return openat(journal->store->directory, name_segment(journal, segment->start, name),
                  O_RDWR | O_CLOEXEC);
}

/* The kernel reports a failed sync once to each open file, so these have open files of their own.
 */
static void sync_apart(const struct journal *journal, const struct segment *segment,
                       struct commit *commit)
{
    int fd = open_segment(journal, segment);
    if (fd >= 0) {
        commit_sync(commit, fd);
        close(fd);
    }
}

void journal_sync_apart(const struct journal *journal, struct commit *commit)
{
    if (journal->unsynced_count > 0 && journal->store->names_changed)
        commit_sync_named(commit, journal->store->directory, ".");
    for (size_t i = 0; i < journal->segments.count; i++) {
        if (segment_at(journal, i)->unsynced)
            sync_apart(journal, segment_at(journal, i), commit);
    }
}

/* A line that has gone to a backlog is pending too, and that file may be slower to sync. */
void journal_sync(struct journal *journal, struct commit *commit)
{
    const struct store *store = journal->store;
    bool has_pending =
        journal->held_end > journal->committed_end || store->has_copies || store->sync_error != 0;
    for (size_t i = 0; i < journal->segments.count; i++) {
        struct segment *segment = segment_at(journal, i);
        if (segment->unsynced && has_pending)
            commit_sync(commit, segment->fd);
        segment->unsynced = false;
        if (!journal->appending || i + 1 < journal->segments.count)
            close_segment(journal, segment);
    }
    journal->unsynced_count = 0;
}

void journal_hold(struct journal *journal, const char *peer, const struct mark *mark,
                  int64_t newest)
{
    checkpoint_add(&journal->checkpoint, peer, mark);
    journal->lowest_held = min64(journal->lowest_held, mark_lowest(mark));
    journal->held_end = max64(journal->held_end, newest + 1);
    for (size_t i = 0; i < journal->segments.count; i++) {
        struct segment *segment = segment_at(journal, i);
        segment->is_held |=
            mark->next <= newest && mark->next < segment->end && newest >= segment->start;
        for (size_t j = 0; j < mark->open.count && !segment->is_held; j++)
            segment->is_held =
                mark_open_at(mark, j) >= segment->start && mark_open_at(mark, j) < segment->end;
    }
}

/* They must lie in one page, or a power cut could leave half an old line before half a new one. */
bool journal_may_erase(const struct journal *journal)
{
    int64_t from = journal->committed_end;
    if (!journal->appending || from == journal->end || journal->unsaved_end > from ||
        !store_is_at_rest(journal->store))
        return false;
    int64_t start = segment_at(journal, journal->segments.count - 1)->start;
    return from > start && (from - start) / DISK_PAGE == (journal->end - 1 - start) / DISK_PAGE;
}

static void erase(struct journal *journal)
{
    struct segment *segment = segment_at(journal, journal->segments.count - 1);
    if (compact_blank(segment->fd, journal->committed_end - segment->start,
                      segment->end - segment->start) < 0)
        return;
    journal->end = segment->end = journal->committed_end;
    ring_free(&journal->copies); /* whose positions will be used again */
}

static void remove_segments(struct journal *journal)
{
    char name[NAME_SIZE];
    for (size_t left = journal->segments.count; left > 0; left--) {
        struct segment segment = *(struct segment *)ring_pop(&journal->segments, sizeof segment);
        bool stays =
            segment.is_held || (left == 1 && journal->appending) || journal->store->sync_error != 0;
        segment.is_held = false;
        if (stays) {
            *(struct segment *)ring_push(&journal->segments, sizeof segment) = segment;
            continue;
        }
        close_segment(journal, &segment);
        journal->removed_end = max64(journal->removed_end, segment.end);
        commit_unlink(store_next_commit(journal->store), journal->store->directory,
                      name_segment(journal, segment.start, name));
    }
}

bool journal_commit(struct journal *journal, bool last)
{
    struct store *store = journal->store;
    bool all_saved = journal->lowest_held >= journal->unsaved_end;
    bool obsolete = last && journal->lowest_held == NEVER;
    journal->appending &= !obsolete;
    if (journal->lowest_held == NEVER && journal_may_erase(journal))
        erase(journal);
    journal->committed_end = journal->end;

    /* On a full disk, a segment that is done with must make room. */
    if (journal->appending && journal->unsaved_end == journal->end)
        journal->appending = false;

    checkpoint_add(&journal->checkpoint, JOURNAL_OTHERS, &(struct mark){.next = journal->end});
    checkpoint_seal(&journal->checkpoint);
    uint64_t checksum = span_hash(text_span(&journal->checkpoint));
    if (journal->segments.count > 0 && checksum != journal->last_checksum)
        commit_write(store_next_commit(store), store->directory, journal->checkpoint_name,
                     text_span(&journal->checkpoint));
    journal->last_checksum = checksum;

    remove_segments(journal);
    if (obsolete)
        commit_unlink(store_next_commit(store), store->directory, journal->checkpoint_name);
    text_clear(&journal->checkpoint);
    journal->lowest_held = NEVER;
    journal->held_end = 0;
    return all_saved;
}

/* What the kernel has dropped reads as NULs. */
static bool rewrite_range(int fd, int64_t offset, int64_t end)
{
    for (char chunk[CHUNK_SIZE]; offset < end; offset += CHUNK_SIZE) {
        size_t size = smaller(CHUNK_SIZE, (size_t)(end - offset));
        if (file_read_at(fd, chunk, size, offset) != (ssize_t)size ||
            memchr(chunk, '\0', size) != NULL ||
            file_write_at(fd, (struct span){chunk, size}, offset) < 0)
            return false;
    }
    return true;
}

static int64_t offset_in(const struct segment *segment, int64_t position)
{
    return position > segment->start ? position - segment->start : 0;
}

bool journal_rewrite(struct journal *journal, int64_t position)
{
    bool whole = journal->removed_end <= position;
    for (size_t i = 0; i < journal->segments.count; i++) {
        const struct segment *segment = segment_at(journal, i);
        if (segment->end <= position)
            continue;
        int fd = open_segment(journal, segment);
        whole &= fd >= 0 &&
                 rewrite_range(fd, offset_in(segment, position), segment->end - segment->start);
        if (fd >= 0)
            close(fd);
    }
    return whole;
}

void journal_undo_copies(struct journal *journal)
{
    forget_safe_copies(journal);
    for (size_t i = 0, next = 0; i < journal->segments.count; i++) {
        const struct segment *segment = segment_at(journal, i);
        int fd = open_segment(journal, segment);
        for (; next < journal->copies.count && copies_at(journal, next)->end <= segment->end;
             next++) {
            const struct copies *copies = copies_at(journal, next);
            if (fd >= 0 && copies->start >= segment->start)
                compact_blank(fd, copies->start - segment->start, copies->end - segment->start);
        }
        if (fd >= 0)
            close(fd);
    }
}

/* From the end, so that a kill meanwhile leaves no gap. */
void journal_cut(struct journal *journal, int64_t position)
{
    for (size_t i = journal->segments.count; i-- > 0 && segment_at(journal, i)->end > position;) {
        const struct segment *segment = segment_at(journal, i);
        int fd = open_segment(journal, segment);
        if (fd >= 0) {
            store_cut_back(fd, offset_in(segment, position));
            close(fd);
        }
    }
}

#include "outfeed/queue/journal.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    NAME_SIZE = 96,
};

struct segment {
    int64_t start, end;
};

struct journal {
    struct store *store;
    char id[40];
    int64_t segment_size;
    struct ring segments;
    int fd; /* of the last segment, or -1 */
    int64_t end;
    int64_t unsaved_end;
    struct text batch;
    int64_t batch_arrived;
    bool unsynced;

    struct text checkpoint; /* being gathered */
    int64_t lowest_held;
    uint64_t last_checksum;
};

struct journal *journal_new(struct store *store, int64_t segment_size)
{
    struct journal *journal = memory_zeroed(sizeof *journal);
    *journal =
        (struct journal){store, .segment_size = segment_size, .fd = -1, .lowest_held = NEVER};
    snprintf(journal->id, sizeof journal->id, "%014" PRIx64 "-%ld", (uint64_t)clock_now(),
             (long)getpid());
    if (!store_claim(store, JOURNAL_PREFIX, journal->id))
        log_fatal("ME cannot lock files in %s: %m", store->path);
    return journal;
}

void journal_free(struct journal *journal)
{
    if (journal->fd >= 0)
        close(journal->fd);
    ring_free(&journal->segments);
    text_free(&journal->batch);
    text_free(&journal->checkpoint);
    free(journal);
}

const char *journal_id(const struct journal *journal)
{
    return journal->id;
}

int64_t journal_end(const struct journal *journal)
{
    return journal->end;
}

int64_t journal_unsaved_end(const struct journal *journal)
{
    return journal->unsaved_end;
}

static struct segment *segment_at(const struct journal *journal, size_t index)
{
    return ring_at(&journal->segments, index, sizeof(struct segment));
}

static void name_segment(const struct journal *journal, int64_t start, char name[NAME_SIZE])
{
    snprintf(name, NAME_SIZE, JOURNAL_PREFIX "%s.%016" PRIx64, journal->id, (uint64_t)start);
}

static void close_segment(struct journal *journal)
{
    if (journal->fd < 0)
        return;
    if (journal->unsynced)
        commit_sync(&journal->store->gathered, journal->fd);
    close(journal->fd);
    journal->fd = -1;
    journal->unsynced = false;
}

static int write_batch(struct journal *journal)
{
    char name[NAME_SIZE];
    if (journal->fd < 0) {
        name_segment(journal, journal->end, name);
        int fd = store_create(journal->store, name);
        if (fd < 0)
            return fd;
        journal->fd = fd;
        *(struct segment *)ring_push(&journal->segments, sizeof(struct segment)) =
            (struct segment){journal->end, journal->end};
    }

    struct segment *segment = segment_at(journal, journal->segments.count - 1);
    int result =
        store_append(journal->fd, text_span(&journal->batch), segment->end - segment->start);
    if (result == 0) {
        segment->end += (int64_t)journal->batch.length;
        journal->unsynced = true;
    }
    if (result < 0 || segment->end - segment->start >= journal->segment_size)
        close_segment(journal);
    if (segment->end == segment->start) {
        name_segment(journal, segment->start, name);
        unlinkat(journal->store->directory, name, 0);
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

int journal_write(struct journal *journal)
{
    int result = journal->batch.length > 0 ? write_batch(journal) : 0;
    journal->end += (int64_t)journal->batch.length;
    text_clear(&journal->batch);
    if (result < 0)
        journal->unsaved_end = journal->end;
    return result;
}

bool journal_sync(struct journal *journal, struct commit *commit)
{
    if (!journal->unsynced)
        return false;
    commit_sync(commit, journal->fd);
    if (journal->store->names_changed)
        commit_sync(commit, journal->store->directory);
    return true;
}

void journal_hold(struct journal *journal, const char *peer, const struct mark *mark)
{
    int64_t lowest = mark_lowest(mark);
    checkpoint_add(&journal->checkpoint, peer, mark);
    if (lowest < journal->lowest_held)
        journal->lowest_held = lowest;
}

static void remove_segments(struct journal *journal)
{
    char name[NAME_SIZE];
    while (journal->segments.count > (journal->fd >= 0 ? 1U : 0U) &&
           segment_at(journal, 0)->end <= journal->lowest_held) {
        const struct segment *segment = ring_pop(&journal->segments, sizeof *segment);
        name_segment(journal, segment->start, name);
        commit_unlink(&journal->store->gathered, journal->store->directory, name);
    }
}

bool journal_commit(struct journal *journal, bool last)
{
    struct store *store = journal->store;
    bool all_saved = journal->lowest_held >= journal->unsaved_end;
    bool obsolete = last && journal->lowest_held == NEVER;
    char name[NAME_SIZE];
    snprintf(name, sizeof name, JOURNAL_PREFIX "%s." JOURNAL_CHECKPOINT, journal->id);

    if (obsolete) {
        journal->unsynced = false;
        close_segment(journal);
    } else if (journal->unsynced) {
        commit_sync(&store->gathered, journal->fd);
        journal->unsynced = false;
    }

    checkpoint_add(&journal->checkpoint, JOURNAL_OTHERS, &(struct mark){.next = journal->end});
    checkpoint_seal(&journal->checkpoint);
    uint64_t checksum = span_hash(text_span(&journal->checkpoint));
    if (journal->segments.count > 0 && checksum != journal->last_checksum)
        commit_write(&store->gathered, store->directory, name, text_span(&journal->checkpoint));
    journal->last_checksum = checksum;

    remove_segments(journal);
    if (obsolete)
        commit_unlink(&store->gathered, store->directory, name);
    text_clear(&journal->checkpoint);
    journal->lowest_held = NEVER;
    return all_saved;
}

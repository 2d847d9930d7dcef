#include "outfeed/recover/dead_journal.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/lines.h"
#include "outfeed/base/log.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/queue/journal.h"
#include "outfeed/queue/line.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    LINES_A_CALL = 1024
};

struct segment {
    int64_t start;
    int fd;       /* while it is held open, or is being read; else -1 */
    int64_t size; /* when it was last held, or NEVER */
};

struct dead_journal {
    struct store *store;
    char *id;
    char *checkpoint_name;
    struct checkpoint checkpoint;
    struct ring segments;
    size_t segments_opened;

    char *name; /* of the open segment, or NULL */
    int64_t start;
    struct lines lines;
    int64_t arrived;

    void (*finished)(void *owner, const struct original *segment);
    void *owner;
    int64_t senseless_lines; /* of the open segment */
};

static struct segment *segment_at(const struct dead_journal *dead, size_t index)
{
    return ring_at(&dead->segments, index, sizeof(struct segment));
}

static void add_segments(struct dead_journal *dead, const struct found_journal *found)
{
    for (size_t i = 0; i < found->segments.count; i++) {
        int64_t start = *(int64_t *)ring_at(&found->segments, i, sizeof start);
        if (dead->segments.count == 0 || start > segment_at(dead, dead->segments.count - 1)->start)
            *(struct segment *)ring_push(&dead->segments, sizeof(struct segment)) =
                (struct segment){start, -1, NEVER};
    }
}

int dead_journal_open(struct store *store, const struct found_journal *found,
                      struct dead_journal **opened)
{
    struct dead_journal *dead = memory_zeroed(sizeof *dead);
    *dead = (struct dead_journal){store, memory_string(found->id),
                                  memory_format(JOURNAL_PREFIX "%s." JOURNAL_CHECKPOINT, found->id),
                                  .arrived = clock_started()};
    add_segments(dead, found);

    int error = checkpoint_load(&dead->checkpoint, store->directory, dead->checkpoint_name);
    if (error == 0)
        *opened = dead;
    else
        dead_journal_close(dead);
    return error;
}

static char *name_segment(const struct dead_journal *dead, size_t index)
{
    return memory_format(JOURNAL_PREFIX "%s.%016" PRIx64, dead->id,
                         (uint64_t)segment_at(dead, index)->start);
}

static int open_file(const struct dead_journal *dead, size_t index)
{
    struct segment *segment = segment_at(dead, index);
    char *name = name_segment(dead, index);
    if (segment->fd < 0)
        segment->fd = openat(dead->store->directory, name, O_RDONLY | O_CLOEXEC);
    int result = segment->fd < 0 ? -errno : 0;
    free(name);
    return result;
}

void dead_journal_hold(struct dead_journal *dead, const struct found_journal *found,
                       int *descriptors)
{
    add_segments(dead, found);
    for (size_t i = 0; i < dead->segments.count; i++) {
        struct segment *segment = segment_at(dead, i);
        struct stat status;
        if (segment->fd < 0 && *descriptors > 0 && open_file(dead, i) == 0)
            --*descriptors;
        if (segment->fd >= 0 && fstat(segment->fd, &status) == 0)
            segment->size = status.st_size;
    }
}

void dead_journal_watch(struct dead_journal *dead,
                        void (*finished)(void *owner, const struct original *segment), void *owner)
{
    dead->finished = finished;
    dead->owner = owner;
}

static void report_file(const struct dead_journal *dead, const char *name,
                        const struct stat *status, int64_t size)
{
    char *path = path_join(dead->store->path, name);
    dead->finished(dead->owner, &(struct original){.path = path,
                                                   .inode = status->st_ino,
                                                   .size = size,
                                                   .senseless_lines = dead->senseless_lines});
    free(path);
}

/* `size` is how much of it has been read. */
static void close_segment(struct dead_journal *dead, int64_t size)
{
    struct segment *segment = segment_at(dead, dead->segments_opened - 1);
    struct stat status;
    if (dead->finished != NULL && fstat(segment->fd, &status) == 0)
        report_file(dead, dead->name, &status, size);
    close(segment->fd);
    segment->fd = -1;
    free(dead->name);
    dead->name = NULL;
    dead->senseless_lines = 0;
}

/* Returns 1, 0 if there is none left, or -errno. */
static int open_segment(struct dead_journal *dead)
{
    struct stat status;
    if (dead->segments_opened == dead->segments.count) {
        if (dead->finished != NULL &&
            fstatat(dead->store->directory, dead->checkpoint_name, &status, 0) == 0)
            report_file(dead, dead->checkpoint_name, &status, status.st_size);
        return 0;
    }

    int result = open_file(dead, dead->segments_opened);
    if (result < 0) {
        dead->segments_opened += result == -ENOENT;
        return result == -ENOENT ? 1 : result;
    }
    dead->name = name_segment(dead, dead->segments_opened);
    const struct segment *segment = segment_at(dead, dead->segments_opened++);
    dead->start = segment->start;
    dead->arrived = clock_started();
    lines_start(&dead->lines, segment->fd, 0);
    return 1;
}

/* Returns false if the line is damaged. */
static bool add_pending(struct dead_journal *dead, struct span text, struct text *lines)
{
    struct line line;
    if (line_parse_channel(text, &line) != NULL) {
        dead->senseless_lines++;
        return false;
    }
    const struct mark *others = checkpoint_find(&dead->checkpoint, span_of(JOURNAL_OTHERS));
    size_t before = lines->length;
    for (struct span peer; (peer = span_word(&line.peers)).length > 0;) {
        const struct mark *mark = checkpoint_find(&dead->checkpoint, peer);
        if (mark == NULL)
            mark = others;
        if (!peer_name_is_valid(peer) ||
            (mark != NULL && mark_is_done(mark, dead->start + dead->lines.start)))
            continue;
        if (lines->length == before)
            line_format(&line, lines);
        text_add(lines, " ", 1);
        text_add(lines, peer.data, peer.length);
    }
    if (lines->length > before)
        text_add(lines, "\n", 1);
    return true;
}

static void read_stamp(struct dead_journal *dead, struct span text)
{
    int64_t milliseconds;
    if (span_number(span_after(text, 1), 10, &milliseconds))
        dead->arrived = milliseconds <= clock_now() / MILLISECOND ? milliseconds * MILLISECOND
                                                                  : clock_started();
}

int dead_journal_read(struct dead_journal *dead, struct text *lines, int64_t *arrived)
{
    *arrived = dead->arrived;
    if (dead->name == NULL)
        return open_segment(dead);

    for (int count = 0; count < LINES_A_CALL && lines->length < LINE_LIMIT; count++) {
        struct span text = span_of("");
        int64_t offset = dead->lines.offset;
        enum line_status status =
            dead->lines.offset < segment_at(dead, dead->segments_opened - 1)->size
                ? lines_next(&dead->lines, &text)
                : LINE_END;
        if (status == LINE_FAILED)
            return count > 0 ? 1 : -errno;
        if (status == LINE_WHOLE && text.data[0] == '#' &&
            memchr(text.data, ' ', text.length) == NULL) {
            read_stamp(dead, text);
            break;
        }
        /* A power cut has left a hole, which may have taken a stamp. */
        if (status == LINE_DAMAGED || (status == LINE_WHOLE && dead->lines.start > offset))
            *arrived = dead->arrived = clock_started();
        /* A torn last line was never consumed from the input, so it is no loss. */
        if (status == LINE_WHOLE ? !add_pending(dead, text, lines)
                                 : status == LINE_DAMAGED || text.length > 0)
            log_trouble(dead->name, "damaged at byte %lld; every whole line is still sent",
                        (long long)dead->lines.start);
        if (status == LINE_END) {
            close_segment(dead, dead->lines.offset + (int64_t)lines_held(&dead->lines));
            break;
        }
    }
    return 1;
}

void dead_journal_add_checkpoint(const struct dead_journal *dead, struct commit *commit)
{
    int64_t position = dead->start + dead->lines.offset;
    struct text content = {0};
    const struct mark *old;
    const char *name;
    for (size_t i = 0; (old = checkpoint_at(&dead->checkpoint, i, &name)) != NULL; i++) {
        struct mark mark = {.next = max64(old->next, position)};
        for (size_t j = 0; j < old->open.count; j++) {
            if (mark_open_at(old, j) >= position)
                mark_add_open(&mark, mark_open_at(old, j));
        }
        checkpoint_add(&content, name, &mark);
        ring_free(&mark.open);
    }
    if (checkpoint_find(&dead->checkpoint, span_of(JOURNAL_OTHERS)) == NULL)
        checkpoint_add(&content, JOURNAL_OTHERS, &(struct mark){.next = position});
    checkpoint_seal(&content);
    commit_write(commit, dead->store->directory, dead->checkpoint_name, text_span(&content));
    text_free(&content);
}

void dead_journal_add_removal(const struct dead_journal *dead, struct commit *commit)
{
    for (size_t i = 0; i < dead->segments.count; i++) {
        char *name = name_segment(dead, i);
        commit_unlink(commit, dead->store->directory, name);
        free(name);
    }
    commit_unlink(commit, dead->store->directory, dead->checkpoint_name);
}

bool dead_journal_is_gone(const struct dead_journal *dead)
{
    bool is_gone = faccessat(dead->store->directory, dead->checkpoint_name, F_OK, 0) < 0;
    for (size_t i = 0; is_gone && i < dead->segments.count; i++) {
        char *name = name_segment(dead, i);
        is_gone = faccessat(dead->store->directory, name, F_OK, 0) < 0;
        free(name);
    }
    return is_gone;
}

void dead_journal_close(struct dead_journal *dead)
{
    for (size_t i = 0; i < dead->segments.count; i++) {
        if (segment_at(dead, i)->fd >= 0)
            close(segment_at(dead, i)->fd);
    }
    free(dead->name);
    lines_release(&dead->lines);
    checkpoint_free(&dead->checkpoint);
    ring_free(&dead->segments);
    free(dead->checkpoint_name);
    free(dead->id);
    free(dead);
}

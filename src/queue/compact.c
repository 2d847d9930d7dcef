#include "outfeed/queue/compact.h"

#include "outfeed/base/file.h"
#include "outfeed/base/lines.h"
#include "outfeed/base/task.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    CHUNK_SIZE = 64 * 1024
};

struct compaction {
    void (*done)(void *owner, int result);
    void *owner;

    /* The helper's. */
    int fd;
    int64_t least_gap;
    struct stat original;
    int result;
    int64_t end;       /* of the lines that are in their final places */
    struct text moved; /* lines that are to be written there */
    int64_t
        round_start; /* of the originals whose copies are not yet synced; -1 if there are none */
    int64_t round_end;
};

static struct task_lane *lane;

int compact_blank(int fd, int64_t start, int64_t end)
{
    char blanks[CHUNK_SIZE];
    int result = 0;
    memset(blanks, '\n', (size_t)min64(CHUNK_SIZE, max64(end - start, 0)));
    for (; result == 0 && start < end; start += CHUNK_SIZE)
        result =
            file_write_at(fd, (struct span){blanks, (size_t)min64(CHUNK_SIZE, end - start)}, start);
    return result;
}

static int write_moved(struct compaction *compaction)
{
    int result = file_write_at(compaction->fd, text_span(&compaction->moved), compaction->end);
    compaction->end += (int64_t)compaction->moved.length;
    text_clear(&compaction->moved);
    return result;
}

static int end_round(struct compaction *compaction)
{
    if (compaction->round_start < 0)
        return 0;
    int result = write_moved(compaction);
    if (result == 0 && fdatasync(compaction->fd) < 0)
        result = -errno;
    if (result == 0)
        result = compact_blank(compaction->fd, compaction->round_start, compaction->round_end);
    compaction->round_start = -1;
    return result;
}

/* The line is at `start` in the file, and is followed by a line end unless it is the last. */
static int move_line(struct compaction *compaction, struct span line, int64_t start, int64_t end)
{
    int64_t size = end - start;
    int result =
        compaction->end + (int64_t)compaction->moved.length + size > compaction->round_start
            ? end_round(compaction)
            : 0;
    if (result < 0)
        return result;
    if (compaction->round_start < 0 &&
        start - compaction->end < max64(compaction->least_gap, size)) {
        compaction->end = end;
        return 0;
    }
    if (compaction->round_start < 0)
        compaction->round_start = start;
    compaction->round_end = end;
    text_add(&compaction->moved, line.data, line.length);
    if ((int64_t)line.length < size)
        text_add_string(&compaction->moved, "\n");
    return compaction->moved.length >= CHUNK_SIZE ? write_moved(compaction) : 0;
}

static int move_lines(struct compaction *compaction)
{
    struct lines lines = {0};
    int result = 0;
    lines_start(&lines, compaction->fd, 0);
    for (enum line_status status = LINE_WHOLE; result == 0 && status != LINE_END;) {
        struct span line;
        status = lines_next(&lines, &line);
        if (status == LINE_FAILED)
            result = -errno;
        else if (status == LINE_WHOLE)
            result = move_line(compaction, line, lines.start, lines.offset);
        else if (status == LINE_END && line.length > 0)
            result = move_line(compaction, line, lines.offset,
                               lines.offset + (int64_t)lines_held(&lines));
    }
    lines_release(&lines);
    return result == 0 ? end_round(compaction) : result;
}

/* The file keeps its time, which stands in for the arrival of lines that give none. */
static void run(void *argument)
{
    struct compaction *compaction = argument;
    struct stat status;
    int fd = compaction->fd;
    compaction->result = move_lines(compaction);
    if (compaction->result == 0 && fstat(fd, &status) == 0 &&
        status.st_size == compaction->original.st_size && ftruncate(fd, compaction->end) < 0)
        compaction->result = -errno;
    file_set_modified(fd, file_modified(&compaction->original) + 1);
}

static void finish(void *argument)
{
    struct compaction *compaction = argument;
    close(compaction->fd);
    if (compaction->done != NULL)
        compaction->done(compaction->owner, compaction->result);
    text_free(&compaction->moved);
    free(compaction);
}

/* The kernel reports a failed sync once to each open file, so this shares none with a commit. */
struct compaction *compact_start(int directory, const char *name, int64_t least_gap,
                                 void (*done)(void *owner, int result), void *owner)
{
    struct stat original;
    int fd = openat(directory, name, O_RDWR | O_CLOEXEC);
    if (fd < 0)
        return NULL;
    if (fstat(fd, &original) < 0) {
        close(fd);
        return NULL;
    }
    struct compaction *compaction = memory_zeroed(sizeof *compaction);
    *compaction = (struct compaction){.done = done,
                                      .owner = owner,
                                      .fd = fd,
                                      .least_gap = least_gap,
                                      .original = original,
                                      .round_start = -1};
    if (lane == NULL)
        lane = task_lane_new(1);
    task_start(lane, run, finish, compaction);
    return compaction;
}

void compact_abandon(struct compaction *compaction)
{
    if (compaction != NULL)
        compaction->done = NULL;
}

void compact_finish_all(void)
{
    task_lane_free(lane);
    lane = NULL;
}

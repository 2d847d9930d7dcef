#include "outfeed/queue/line_count.h"

#include "outfeed/base/file.h"
#include "outfeed/base/lines.h"
#include "outfeed/base/task.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    CHUNK_SIZE = 64 * 1024
};

struct line_count_job {
    struct line_count *count; /* the loop's; NULL once cancelled */
    atomic_bool cancelled;
    int directory;
    char *name;
    ino_t inode;
    int64_t offset;
    int64_t lines; /* -1 if the file could not be read */
    int64_t added; /* the loop's */
};

struct counter {
    int64_t lines;
    size_t line_length;
};

static struct task_lane *lane;

/* A line that is blank, or has only a CR, is no entry. */
static ssize_t count_chunk(struct counter *counter, int fd, int64_t offset)
{
    char chunk[CHUNK_SIZE];
    ssize_t count = file_read_at(fd, chunk, sizeof chunk, offset);
    struct span rest = {chunk, count > 0 ? (size_t)count : 0};
    for (struct span line; lines_cut(&rest, &line); counter->line_length = 0)
        counter->lines += counter->line_length + line.length > 1;
    counter->line_length += rest.length;
    if (count < CHUNK_SIZE)
        counter->lines += counter->line_length > 1;
    return count;
}

static void count_file(void *argument)
{
    struct line_count_job *job = argument;
    struct stat status;
    int fd = job->cancelled ? -1 : openat(job->directory, job->name, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return;
    if (fstat(fd, &status) == 0 && status.st_ino == job->inode) {
        struct counter counter = {0};
        ssize_t count = CHUNK_SIZE;
        for (int64_t at = job->offset; count == CHUNK_SIZE && !job->cancelled; at += CHUNK_SIZE)
            count = count_chunk(&counter, fd, at);
        job->lines = count >= 0 ? counter.lines : -1;
    }
    close(fd);
}

static void book(struct line_count *count, int64_t sign)
{
    count->total->lines += sign * count->lines;
    count->total->estimates += sign * (count->job != NULL);
}

void line_count_set(struct line_count *count, int64_t lines)
{
    book(count, -1);
    if (count->job != NULL) {
        count->job->count = NULL;
        count->job->cancelled = true;
    }
    count->job = NULL;
    count->lines = lines;
    book(count, 1);
}

void line_count_add(struct line_count *count, int64_t lines)
{
    count->lines += lines;
    count->total->lines += lines;
    if (count->job != NULL)
        count->job->added += lines;
}

void line_count_move(struct line_count *count, struct line_total *total)
{
    book(count, -1);
    count->total = total;
    book(count, 1);
}

static void deliver(void *argument)
{
    struct line_count_job *job = argument;
    if (job->count != NULL)
        line_count_set(job->count, job->lines >= 0 ? job->lines + job->added : job->count->lines);
    free(job->name);
    free(job);
}

void line_count_start(struct line_count *count, int fd, int64_t offset, int directory,
                      const char *name)
{
    struct counter sample = {0};
    struct stat status;
    if (count_chunk(&sample, fd, offset) < CHUNK_SIZE || fstat(fd, &status) < 0) {
        line_count_set(count, sample.lines);
        return;
    }
    line_count_set(count, (int64_t)((double)sample.lines * (double)(status.st_size - offset) /
                                    (double)CHUNK_SIZE));
    count->total->estimates++;
    count->job = memory_zeroed(sizeof *count->job);
    *count->job = (struct line_count_job){count,         false,  directory, memory_string(name),
                                          status.st_ino, offset, -1};
    if (lane == NULL)
        lane = task_lane_new(1);
    task_start(lane, count_file, deliver, count->job);
}

void line_count_finish_all(void)
{
    task_lane_free(lane);
    lane = NULL;
}

#include "outfeed/queue/tally.h"

#include "outfeed/base/file.h"
#include "outfeed/base/task.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    CHUNK_SIZE = 64 * 1024
};

struct tally_job {
    struct tally *tally; /* the loop's; NULL once cancelled */
    atomic_bool cancelled;
    int directory;
    char *name;
    ino_t inode;
    int64_t offset;
    int64_t lines; /* -1 if the file could not be read */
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
    for (struct span line; span_line(&rest, &line); counter->line_length = 0)
        counter->lines += counter->line_length + line.length > 1;
    counter->line_length += rest.length;
    if (count < CHUNK_SIZE)
        counter->lines += counter->line_length > 1;
    return count;
}

static void count_file(void *argument)
{
    struct tally_job *job = argument;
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

static void deliver(void *argument)
{
    struct tally_job *job = argument;
    if (job->tally != NULL) {
        job->tally->job = NULL;
        if (job->lines >= 0)
            job->tally->lines = job->lines;
    }
    free(job->name);
    free(job);
}

void tally_start(struct tally *tally, int fd, int64_t offset, int directory, const char *name)
{
    struct counter sample = {0};
    struct stat status;
    tally_cancel(tally);
    ssize_t count = count_chunk(&sample, fd, offset);
    tally->lines = sample.lines;
    if (count < CHUNK_SIZE || fstat(fd, &status) < 0)
        return;
    tally->lines = (int64_t)((double)sample.lines * (double)(status.st_size - offset) / CHUNK_SIZE);

    tally->job = memory_zeroed(sizeof *tally->job);
    *tally->job =
        (struct tally_job){tally, false, directory, memory_string(name), status.st_ino, offset, -1};
    if (lane == NULL)
        lane = task_lane_new(1);
    task_start(lane, count_file, deliver, tally->job);
}

void tally_cancel(struct tally *tally)
{
    if (tally->job != NULL) {
        tally->job->tally = NULL;
        tally->job->cancelled = true;
    }
    tally->job = NULL;
}

void tally_finish_all(void)
{
    task_lane_free(lane);
    lane = NULL;
}

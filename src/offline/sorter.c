#include "outfeed/offline/sorter.h"

#include "outfeed/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    RUN_SIZE = 128 * 1024,
    READ_SIZE = 128,
};

/* A sorted part of the file, and the piece of it that has been read. */
struct run {
    int64_t next, end;
    size_t taken, held;
    struct arrival piece[READ_SIZE];
};

struct sorter {
    char *directory;
    int fd;
    int64_t added, written;
    struct arrival *batch;
    size_t count, taken;
    struct run **runs; /* a heap, while they are merged */
    size_t run_count;
    bool is_merging;
};

struct sorter *sorter_new(const char *directory)
{
    struct sorter *sorter = memory_zeroed(sizeof *sorter);
    *sorter = (struct sorter){memory_string(directory), -1,
                              .batch = memory_resize(NULL, RUN_SIZE * sizeof *sorter->batch)};
    return sorter;
}

void sorter_free(struct sorter *sorter)
{
    if (sorter->fd >= 0)
        close(sorter->fd);
    while (sorter->run_count > 0)
        free(sorter->runs[--sorter->run_count]);
    free(sorter->runs);
    free(sorter->batch);
    free(sorter->directory);
    free(sorter);
}

static int compare(const void *one, const void *other)
{
    const struct arrival *a = one, *b = other;
    if (a->line.arrived != b->line.arrived)
        return a->line.arrived < b->line.arrived ? -1 : 1;
    return (a->serial > b->serial) - (a->serial < b->serial);
}

static int write_run(struct sorter *sorter)
{
    if (sorter->fd < 0)
        sorter->fd = file_open_scratch(sorter->directory);
    if (sorter->fd < 0)
        return sorter->fd;

    struct run *run = memory_zeroed(sizeof *run);
    run->next = sorter->written;
    run->end = sorter->written += (int64_t)sorter->count;
    sorter->runs = memory_make_room(sorter->runs, sorter->run_count, sizeof(struct run *));
    sorter->runs[sorter->run_count++] = run;
    qsort(sorter->batch, sorter->count, sizeof *sorter->batch, compare);
    struct span bytes = {(const char *)sorter->batch, sorter->count * sizeof *sorter->batch};
    sorter->count = 0;
    return file_write_at(sorter->fd, bytes, run->next * (int64_t)sizeof *sorter->batch);
}

int sorter_add(struct sorter *sorter, const struct history_line *line)
{
    int result = sorter->count == RUN_SIZE ? write_run(sorter) : 0;
    if (result == 0) {
        struct arrival *arrival = memset(&sorter->batch[sorter->count++], 0, sizeof *arrival);
        arrival->serial = sorter->added++;
        arrival->line = *line;
    }
    return result;
}

static int fill(const struct sorter *sorter, struct run *run)
{
    run->taken = 0;
    run->held = smaller(READ_SIZE, (size_t)(run->end - run->next));
    size_t size = run->held * sizeof *run->piece;
    ssize_t count =
        file_read_at(sorter->fd, (char *)run->piece, size, run->next * (int64_t)sizeof *run->piece);
    run->next += (int64_t)run->held;
    return count < 0 ? (int)count : (size_t)count < size ? -EIO : 0;
}

static bool is_before(const struct run *a, const struct run *b)
{
    return compare(&a->piece[a->taken], &b->piece[b->taken]) < 0;
}

static void sink(struct sorter *sorter, size_t place)
{
    struct run **runs = sorter->runs;
    for (size_t child; (child = 2 * place + 1) < sorter->run_count; place = child) {
        child += child + 1 < sorter->run_count && is_before(runs[child + 1], runs[child]);
        if (!is_before(runs[child], runs[place]))
            break;
        struct run *run = runs[place];
        runs[place] = runs[child];
        runs[child] = run;
    }
}

static int begin_merging(struct sorter *sorter)
{
    sorter->is_merging = true;
    if (sorter->run_count == 0) {
        qsort(sorter->batch, sorter->count, sizeof *sorter->batch, compare);
        return 0;
    }
    int result = write_run(sorter);
    for (size_t i = 0; i < sorter->run_count && result == 0; i++)
        result = fill(sorter, sorter->runs[i]);
    for (size_t i = sorter->run_count; result == 0 && i-- > 0;)
        sink(sorter, i);
    return result;
}

int sorter_next(struct sorter *sorter, struct arrival *arrival)
{
    int result = sorter->is_merging ? 0 : begin_merging(sorter);
    if (result < 0)
        return result;
    if (sorter->taken < sorter->count) {
        *arrival = sorter->batch[sorter->taken++];
        return 1;
    }
    if (sorter->run_count == 0)
        return 0;

    struct run *first = sorter->runs[0];
    *arrival = first->piece[first->taken++];
    if (first->taken == first->held)
        result = fill(sorter, first);
    if (first->held == 0) {
        sorter->runs[0] = sorter->runs[--sorter->run_count];
        free(first);
    }
    sink(sorter, 0);
    return result < 0 ? result : 1;
}

#include "outfeed/queue/shrink.h"

#include "outfeed/base/file.h"
#include "outfeed/base/task.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define DRAFT_NAME "%s.new"

enum {
    CHUNK_SIZE = 64 * 1024
};

struct shrink {
    struct store *store;
    char *name, *draft;
    void (*done)(void *owner, int fd, int64_t cut);
    void *owner;

    int from, to;
    int64_t cut;
    struct stat original;
    atomic_bool cancelled;
    int result;
};

static struct task_lane *lane;

/* The copy keeps the file's time, which stands in for the arrival of lines that give none. */
static void copy_rest(void *argument)
{
    struct shrink *shrink = argument;
    char chunk[CHUNK_SIZE];
    for (int64_t at = shrink->cut; at < shrink->original.st_size && shrink->result == 0;
         at += CHUNK_SIZE) {
        ssize_t count =
            shrink->cancelled ? -ECANCELED : file_read_at(shrink->from, chunk, CHUNK_SIZE, at);
        shrink->result = count < 0 ? (int)count
                                   : file_write_at(shrink->to, (struct span){chunk, (size_t)count},
                                                   at - shrink->cut);
    }
    futimens(shrink->to, (struct timespec[]){shrink->original.st_atim, shrink->original.st_mtim});
    if (shrink->result == 0 && fdatasync(shrink->to) < 0)
        shrink->result = -errno;
}

static void free_shrink(struct shrink *shrink)
{
    if (shrink->from >= 0)
        close(shrink->from);
    free(shrink->name);
    free(shrink->draft);
    free(shrink);
}

static int replace(const struct shrink *shrink)
{
    int directory = shrink->store->directory;
    struct stat status;
    if (shrink->result < 0)
        return shrink->result;
    if (fstat(shrink->from, &status) < 0 || status.st_size != shrink->original.st_size ||
        !file_is_named(shrink->to, directory, shrink->draft))
        return -ESTALE;
    store_note_names(shrink->store);
    return renameat(directory, shrink->draft, directory, shrink->name) == 0 ? shrink->to : -errno;
}

static void finish(void *argument)
{
    struct shrink *shrink = argument;
    int result = shrink->cancelled ? -ECANCELED : replace(shrink);
    if (result < 0 && file_is_named(shrink->to, shrink->store->directory, shrink->draft))
        unlinkat(shrink->store->directory, shrink->draft, 0);
    if (result < 0)
        close(shrink->to);
    if (!shrink->cancelled)
        shrink->done(shrink->owner, result, shrink->cut);
    free_shrink(shrink);
}

struct shrink *shrink_start(struct store *store, const char *name, int fd, int64_t cut,
                            void (*done)(void *owner, int fd, int64_t cut), void *owner)
{
    struct shrink *shrink = memory_zeroed(sizeof *shrink);
    *shrink = (struct shrink){store,
                              memory_string(name),
                              memory_format(DRAFT_NAME, name),
                              done,
                              owner,
                              .from = fcntl(fd, F_DUPFD_CLOEXEC, 0),
                              .cut = cut};
    shrink_clean_up(store, name);
    if (shrink->from < 0 || fstat(fd, &shrink->original) < 0 ||
        (shrink->to = openat(store->directory, shrink->draft, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC,
                             0664)) < 0) {
        int error = errno;
        free_shrink(shrink);
        errno = error;
        return NULL;
    }
    if (lane == NULL)
        lane = task_lane_new(1);
    task_start(lane, copy_rest, finish, shrink);
    return shrink;
}

void shrink_cancel(struct shrink *shrink)
{
    if (shrink != NULL)
        shrink->cancelled = true;
}

void shrink_clean_up(struct store *store, const char *name)
{
    char *draft = memory_format(DRAFT_NAME, name);
    unlinkat(store->directory, draft, 0);
    free(draft);
}

void shrink_finish_all(void)
{
    task_lane_free(lane);
    lane = NULL;
}

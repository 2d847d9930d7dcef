#include "outfeed/queue/commit.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    RECENT_STEPS = 4
};

enum step_kind {
    STEP_SYNC,
    STEP_SYNC_NAMED,
    STEP_WRITE,
    STEP_UNLINK,
    STEP_RENAME,
    STEP_NOTIFY,
};

struct step {
    enum step_kind kind;
    int fd; /* to sync, or the directory of `name` */
    char *name;
    struct text content; /* to write, or the new name */
    void (*notify)(void *owner, bool done);
    void *owner;
};

static struct step *step_at(const struct commit *commit, size_t index)
{
    return ring_at(&commit->steps, index, sizeof(struct step));
}

static struct step *add(struct commit *commit, struct step step)
{
    return memcpy(ring_push(&commit->steps, sizeof step), &step, sizeof step);
}

/* Some file systems cannot sync a directory, and have no need to. */
static void sync_now(struct commit *commit, int fd)
{
    if (fdatasync(fd) < 0 && errno != EINVAL)
        commit->error = -errno;
}

void commit_sync(struct commit *commit, int fd)
{
    int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    if (copy >= 0)
        add(commit, (struct step){.kind = STEP_SYNC, .fd = copy});
    else
        sync_now(commit, fd);
}

void commit_sync_named(struct commit *commit, int directory, const char *name)
{
    for (size_t i = 0; i < commit->steps.count; i++) {
        const struct step *step = step_at(commit, i);
        if (step->kind == STEP_SYNC_NAMED && step->fd == directory && strcmp(step->name, name) == 0)
            return;
    }
    add(commit, (struct step){STEP_SYNC_NAMED, directory, .name = memory_string(name)});
}

static struct step *find_recent_write(const struct commit *commit, int directory, const char *name)
{
    for (size_t i = commit->steps.count; i-- > 0 && step_at(commit, i)->kind == STEP_WRITE;) {
        struct step *step = step_at(commit, i);
        if (step->fd == directory && strcmp(step->name, name) == 0)
            return step;
        if (commit->steps.count - i == RECENT_STEPS)
            break;
    }
    return NULL;
}

void commit_write(struct commit *commit, int directory, const char *name, struct span content)
{
    struct step *step = find_recent_write(commit, directory, name);
    if (step == NULL)
        step = add(commit, (struct step){STEP_WRITE, directory, .name = memory_string(name)});
    text_clear(&step->content);
    text_add(&step->content, content.data, content.length);
}

void commit_unlink(struct commit *commit, int directory, const char *name)
{
    add(commit, (struct step){STEP_UNLINK, directory, .name = memory_string(name)});
}

void commit_rename(struct commit *commit, int directory, const char *name, const char *new_name)
{
    struct step *step =
        add(commit, (struct step){STEP_RENAME, directory, .name = memory_string(name)});
    text_add_string(&step->content, new_name);
}

void commit_notify(struct commit *commit, void (*notify)(void *owner, bool done), void *owner)
{
    add(commit, (struct step){STEP_NOTIFY, .notify = notify, .owner = owner});
}

void commit_merge(struct commit *commit, struct commit *from)
{
    for (size_t i = 0; i < from->steps.count; i++)
        add(commit, *step_at(from, i));
    if (from->error != 0)
        commit->error = from->error;
    ring_free(&from->steps);
    from->error = 0;
}

/* In place, because that needs no free space. Checkpoints have a checksum against a torn write. */
static void write_in_place(const struct step *step)
{
    int fd = openat(step->fd, step->name, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0664);
    int result = fd < 0 ? -errno : file_write_at(fd, text_span(&step->content), 0);
    if (result == 0 && ftruncate(fd, (off_t)step->content.length) < 0)
        result = -errno;
    if (fd >= 0)
        close(fd);
    if (result < 0)
        log_trouble("ME", "cannot write %s: %s; a crash now would repeat more offers", step->name,
                    strerror(-result));
}

static void sync_named(struct commit *commit, const struct step *step)
{
    int fd = openat(step->fd, step->name, O_RDONLY | O_CLOEXEC);
    if (fd >= 0) {
        sync_now(commit, fd);
        close(fd);
    }
}

void commit_run(struct commit *commit)
{
    for (size_t i = 0; i < commit->steps.count; i++) {
        struct step *step = step_at(commit, i);
        if (step->kind == STEP_SYNC) {
            sync_now(commit, step->fd);
            close(step->fd); /* here, since closing a removed file takes time */
            step->fd = -1;
        } else if (step->kind == STEP_SYNC_NAMED) {
            sync_named(commit, step);
        }
    }
    for (size_t i = 0; i < commit->steps.count && commit->error == 0 && !commit->only_syncs; i++) {
        const struct step *step = step_at(commit, i);
        if (step->kind == STEP_WRITE)
            write_in_place(step);
        else if (step->kind == STEP_UNLINK && unlinkat(step->fd, step->name, 0) < 0 &&
                 errno != ENOENT)
            log_trouble(step->name, "cannot remove it: %m; its articles may be offered again");
        else if (step->kind == STEP_RENAME &&
                 renameat(step->fd, step->name, step->fd, step->content.data) < 0 &&
                 errno != ENOENT)
            log_trouble(step->name, "cannot rename it: %m; its articles may be offered again");
    }
}

void commit_finish(struct commit *commit, bool ran)
{
    struct commit finished = *commit;
    *commit = (struct commit){0};
    for (size_t i = 0; i < finished.steps.count; i++) {
        struct step *step = step_at(&finished, i);
        if (step->kind == STEP_SYNC && step->fd >= 0)
            close(step->fd);
        else if (step->kind == STEP_NOTIFY)
            step->notify(step->owner, ran && finished.error == 0 && !finished.only_syncs);
        free(step->name);
        text_free(&step->content);
    }
    ring_free(&finished.steps);
}

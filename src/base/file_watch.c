#include "outfeed/base/file_watch.h"

#include "outfeed/base/loop.h"
#include "outfeed/base/memory.h"

#include <stdlib.h>
#include <sys/inotify.h>
#include <unistd.h>

struct file_watch {
    int inotify, file;
    struct watch *events;
    void (*changed)(void *owner);
    void *owner;
};

static void on_events(void *argument)
{
    struct file_watch *watch = argument;
    char events[4096];
    while (read(watch->inotify, events, sizeof events) > 0)
        continue;
    watch->changed(watch->owner);
}

struct file_watch *file_watch_new(const char *directory, void (*changed)(void *owner), void *owner)
{
    struct file_watch *watch = memory_zeroed(sizeof *watch);
    *watch = (struct file_watch){inotify_init1(IN_NONBLOCK | IN_CLOEXEC), -1, NULL, changed, owner};
    if (watch->inotify >= 0) {
        inotify_add_watch(watch->inotify, directory, IN_CREATE | IN_MOVED_TO);
        watch->events = watch_new(watch->inotify, on_events, watch);
    }
    return watch;
}

void file_watch_free(struct file_watch *watch)
{
    watch_free(watch->events);
    if (watch->inotify >= 0)
        close(watch->inotify);
    free(watch);
}

bool file_watch_follow(struct file_watch *watch, int fd)
{
    char *path = memory_format("/proc/self/fd/%d", fd);
    if (watch->file >= 0)
        inotify_rm_watch(watch->inotify, watch->file);
    watch->file = inotify_add_watch(watch->inotify, path, IN_MODIFY | IN_CLOSE_WRITE);
    free(path);
    return watch->file >= 0;
}

void file_watch_pause(struct file_watch *watch, bool is_paused)
{
    watch_pause(watch->events, is_paused);
}

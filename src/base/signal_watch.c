#include "outfeed/base/signal_watch.h"

#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"

#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

struct signal_watch {
    int fd;
    struct watch *events;
    void (*take)(void *owner, int number);
    void *owner;
};

int signal_meaning(int number, int code)
{
    return number == SIGINT && code == SI_KERNEL ? SIGTERM : number;
}

static void on_signals(void *argument)
{
    struct signal_watch *watch = argument;
    for (struct signalfd_siginfo info; read(watch->fd, &info, sizeof info) == sizeof info;)
        watch->take(watch->owner, signal_meaning((int)info.ssi_signo, info.ssi_code));
}

struct signal_watch *signal_watch_new(const sigset_t *signals,
                                      void (*take)(void *owner, int number), void *owner)
{
    struct signal_watch *watch = memory_zeroed(sizeof *watch);
    int fd = signalfd(-1, signals, SFD_NONBLOCK | SFD_CLOEXEC);
    if (fd < 0)
        log_fatal("ME cannot receive signals: %m");
    *watch = (struct signal_watch){fd, watch_new(fd, on_signals, watch), take, owner};
    return watch;
}

void signal_watch_free(struct signal_watch *watch)
{
    watch_free(watch->events);
    close(watch->fd);
    free(watch);
}

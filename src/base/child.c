#include "outfeed/base/child.h"

#include "outfeed/base/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* A program that is killed in the middle of a read may never end, and is then left behind. */
#define KILL_TIME (100 * MILLISECOND)

enum {
    STREAMS = 3, /* stdin, stdout and stderr */
    ERRORS_LIMIT = 64 * 1024,
    FIRST_LOADER_STATUS = 126, /* from here on, a shell or the dynamic loader has failed */
};

/* The caller frees the list, but not its strings. */
static const char **environment_with(const char *variable)
{
    size_t count = 0, kept = 0;
    while (environ[count] != NULL)
        count++;
    const char **list = memory_zeroed((count + 2) * sizeof *list);
    for (size_t i = 0; i < count; i++) {
        if (variable == NULL || strncmp(environ[i], variable, strcspn(variable, "=") + 1) != 0)
            list[kept++] = environ[i];
    }
    list[kept] = variable;
    return list;
}

/* Returns the pid, or -errno. */
static pid_t spawn(const struct child_order *order, const int theirs[STREAMS])
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    for (int stream = 0; stream < STREAMS; stream++)
        posix_spawn_file_actions_adddup2(&actions, theirs[stream], stream);

    sigset_t none;
    posix_spawnattr_t attributes;
    sigemptyset(&none);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);

    pid_t pid;
    const char **environment = environment_with(order->variable);
    int error = posix_spawn(&pid, order->arguments[0], &actions, &attributes,
                            (char *const *)order->arguments, (char *const *)environment);
    free(environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return error == 0 ? pid : -error;
}

/* Sets `ours` to the ends that stdout and stderr are read from. Returns the pid, or -errno. */
static pid_t start(const struct child_order *order, int ours[STREAMS])
{
    int theirs[STREAMS], opened = 0;
    for (int ends[2]; opened < STREAMS && pipe2(ends, O_CLOEXEC) == 0; opened++) {
        theirs[opened] = ends[opened != STDIN_FILENO];
        ours[opened] = ends[opened == STDIN_FILENO];
    }
    size_t size = smaller(order->input.length, CHILD_INPUT_LIMIT);
    bool is_ready =
        opened == STREAMS && (size == 0 || write(ours[STDIN_FILENO], order->input.data, size) > 0);
    pid_t pid = is_ready ? spawn(order, theirs) : -errno;
    for (int stream = 0; stream < opened; stream++) {
        close(theirs[stream]);
        if (stream == STDIN_FILENO || pid <= 0)
            close(ours[stream]);
    }
    return pid;
}

static void take_bytes(struct pollfd *stream, struct text *text, size_t limit)
{
    char bytes[32 * 1024];
    ssize_t count = stream->revents != 0 ? read(stream->fd, bytes, sizeof bytes) : 0;
    if (count > 0 && text->length <= limit)
        text_add(text, bytes, (size_t)count);
    else if (stream->revents != 0 && (count == 0 || (count < 0 && errno != EINTR)))
        stream->fd = -1;
}

/* Returns whether both streams have ended within the limits. */
static bool collect(struct child *child, const int ours[STREAMS], size_t limit, int64_t deadline)
{
    struct pollfd streams[] = {{.fd = ours[STDOUT_FILENO], .events = POLLIN},
                               {.fd = ours[STDERR_FILENO], .events = POLLIN}};
    while (streams[0].fd >= 0 || streams[1].fd >= 0) {
        int64_t left = deadline - clock_now();
        if (left <= 0)
            return false;
        if (poll(streams, COUNT_OF(streams), (int)(left / MILLISECOND) + 1) <= 0)
            continue;
        take_bytes(&streams[0], &child->output, limit);
        take_bytes(&streams[1], &child->errors, ERRORS_LIMIT);
        child->has_overflowed = child->output.length > limit;
        if (child->has_overflowed)
            return false;
    }
    return true;
}

static bool reap(pid_t pid, int *status, int64_t deadline)
{
    pid_t ended;
    for (useconds_t pause = 50;
         (ended = waitpid(pid, status, WNOHANG)) == 0 && clock_now() < deadline;
         pause += pause < 10 * MILLISECOND ? pause : 0)
        usleep(pause);
    return ended == pid;
}

void child_run(struct child *child, const struct child_order *order)
{
    int ours[STREAMS] = {-1, -1, -1}, status = 0;
    int64_t deadline = clock_now() + order->time_limit;
    child->status = CHILD_NO_STATUS;
    pid_t pid = start(order, ours);
    if (pid <= 0) {
        text_format(&child->errors, "cannot run it: %s", strerror(-pid));
        return;
    }

    bool has_ended =
        collect(child, ours, order->output_limit, deadline) && reap(pid, &status, deadline);
    close(ours[STDOUT_FILENO]);
    close(ours[STDERR_FILENO]);
    if (has_ended && WIFEXITED(status)) {
        child->status =
            WEXITSTATUS(status) < FIRST_LOADER_STATUS ? WEXITSTATUS(status) : CHILD_NO_STATUS;
        return;
    }
    text_clear(&child->errors);
    if (has_ended) {
        text_format(&child->errors, "it was ended by signal %d", WTERMSIG(status));
        return;
    }
    text_add_string(&child->errors,
                    child->has_overflowed ? "it printed too much" : "it did not end in time");
    if (waitpid(pid, &status, WNOHANG) == 0 && kill(pid, SIGKILL) == 0)
        reap(pid, &status, clock_now() + KILL_TIME);
}

void child_free(struct child *child)
{
    text_free(&child->output);
    text_free(&child->errors);
    *child = (struct child){0};
}

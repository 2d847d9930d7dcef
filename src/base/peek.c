#include "outfeed/base/peek.h"

#include "outfeed/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    LOOK_SIZE = 256 * 1024
};

enum peek_kind peek_kind_of(int fd)
{
    struct stat status = {0};
    fstat(fd, &status);
    if (S_ISSOCK(status.st_mode))
        return PEEK_SOCKET;
    if (S_ISFIFO(status.st_mode))
        return PEEK_PIPE;
    return S_ISREG(status.st_mode) ? PEEK_FILE : PEEK_OTHER;
}

bool peek_has_hung_up(int fd)
{
    return peek_kind_of(fd) == PEEK_SOCKET && poll(&(struct pollfd){fd, POLLRDHUP, 0}, 1, 0) > 0;
}

bool peek_has_bytes(int fd)
{
    int unread = 0;
    return ioctl(fd, FIONREAD, &unread) == 0 && unread > 0;
}

void peek_open(struct peek *peek, int fd)
{
    *peek = (struct peek){.kind = peek_kind_of(fd),
                          .fd = fd,
                          .copy = {-1, -1},
                          .buffer = memory_resize(NULL, LOOK_SIZE),
                          .held = 0};
    if (peek->kind != PEEK_PIPE)
        return;
    if (pipe2(peek->copy, O_CLOEXEC | O_NONBLOCK) < 0)
        log_fatal("ME cannot make a pipe: %m");
    fcntl(peek->copy[0], F_SETPIPE_SZ, LOOK_SIZE); /* these two only save time */
    if (fcntl(fd, F_GETPIPE_SZ) < LOOK_SIZE)
        fcntl(fd, F_SETPIPE_SZ, LOOK_SIZE);
}

void peek_close(struct peek *peek)
{
    if (peek->kind == PEEK_PIPE) {
        close(peek->copy[0]);
        close(peek->copy[1]);
    }
    free(peek->buffer);
}

static ssize_t look_at_other(struct peek *peek)
{
    errno = EAGAIN;
    ssize_t count = -1;
    if (peek->held < LOOK_SIZE &&
        poll(&(struct pollfd){.fd = peek->fd, .events = POLLIN}, 1, 0) > 0)
        count = read(peek->fd, peek->buffer + peek->held, LOOK_SIZE - peek->held);
    peek->held += count > 0 ? (size_t)count : 0;
    return peek->held > 0 ? (ssize_t)peek->held : count;
}

ssize_t peek_look(struct peek *peek)
{
    ssize_t count;
    if (peek->kind == PEEK_SOCKET) {
        count = recv(peek->fd, peek->buffer, LOOK_SIZE, MSG_PEEK | MSG_DONTWAIT);
    } else if (peek->kind == PEEK_FILE) {
        count = pread(peek->fd, peek->buffer, LOOK_SIZE, lseek(peek->fd, 0, SEEK_CUR));
    } else if (peek->kind == PEEK_PIPE) {
        count = tee(peek->fd, peek->copy[1], LOOK_SIZE, SPLICE_F_NONBLOCK);
        if (count > 0)
            count = read(peek->copy[0], peek->buffer, (size_t)count);
    } else {
        count = look_at_other(peek);
    }
    if (count >= 0)
        return count;
    return errno == EINTR ? -EAGAIN : -errno;
}

void peek_consume(struct peek *peek, size_t count)
{
    if (peek->kind == PEEK_FILE) {
        lseek(peek->fd, (off_t)count, SEEK_CUR);
    } else if (peek->kind == PEEK_OTHER) {
        peek->held -= count;
        memmove(peek->buffer, peek->buffer + count, peek->held);
    } else {
        for (ssize_t taken = 1; count > 0 && (taken > 0 || errno == EINTR);) {
            errno = 0;
            taken = read(peek->fd, peek->buffer, count);
            count -= taken > 0 ? (size_t)taken : 0;
        }
    }
}

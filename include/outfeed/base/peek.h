/* Looks at a descriptor's next bytes without taking them, in whichever way its kind allows. */
#ifndef OUTFEED_BASE_PEEK_H
#define OUTFEED_BASE_PEEK_H

#include <stdbool.h>
#include <sys/types.h>

enum peek_kind {
    PEEK_SOCKET,
    PEEK_PIPE,
    PEEK_FILE,
    PEEK_OTHER, /* a terminal or device, whose bytes are taken as they are looked at */
};

struct peek {
    enum peek_kind kind;
    int fd; /* borrowed */
    int copy[2];
    char *buffer;
    size_t held; /* with PEEK_OTHER */
};

static inline bool peek_is_stream(const struct peek *peek)
{
    return peek->kind == PEEK_SOCKET || peek->kind == PEEK_PIPE;
}

enum peek_kind peek_kind_of(int fd);

/* Whether the writer at the other end of a socket has closed it. Bytes may still be left. */
bool peek_has_hung_up(int fd);

/* Whether a socket or a pipe holds bytes. */
bool peek_has_bytes(int fd);

void peek_open(struct peek *peek, int fd);
void peek_close(struct peek *peek);

/* Fills the buffer. Returns the count, 0 at the end, -EAGAIN or another -errno. */
ssize_t peek_look(struct peek *peek);

/* Takes the first bytes of the last look. It may overwrite the buffer. */
void peek_consume(struct peek *peek, size_t count);

#endif

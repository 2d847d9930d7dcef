/* innd's control channel, as ctlinnd uses it. */
#include "outfeed/inn/inn.h"

#include "outfeed/base/file.h"
#include "outfeed/base/process.h"
#include "outfeed/base/system.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define CONTROL_SOCKET "control"

enum {
    PROTOCOL = 'a',
    HEADER_SIZE = 3, /* the protocol and the length */
    SEPARATOR = '\001',
    COMMAND_FLUSH = 'f',
    COMMAND_FEEDINFO = 'F',
    REPLY_LIMIT = 256 * 1024,
};

bool inn_is_at(int fd)
{
    pid_t pid;
    uid_t user;
    if (!system_other_end(fd, &pid, &user) || pid <= 0)
        return false;
    if (!inn()->present || process_is_called(pid, "innd"))
        return process_is_called(pid, "innd");
    char *path = path_join(inn()->pathrun, INND_PID_FILE);
    bool same = process_read_pid(AT_FDCWD, path) == pid;
    free(path);
    return same;
}

static bool name_socket(struct sockaddr_un *address, const char *name)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    return snprintf(address->sun_path, sizeof address->sun_path, "%s/%s", inn()->pathrun, name) <
           (int)sizeof address->sun_path;
}

struct request {
    char command;
    const char *argument;
    int seconds; /* of patience */
};

/* A datagram each way: a version, a big-endian length, and fields parted by SEPARATOR. */
static int exchange(int fd, const struct sockaddr_un *server, const char *reply_to,
                    struct request request, struct text *reply)
{
    struct text bytes = {0};
    text_format(&bytes, "%c  %s%c%c%c%s", PROTOCOL, reply_to, SEPARATOR, request.command, SEPARATOR,
                request.argument);
    bytes.data[1] = (char)(bytes.length >> 8);
    bytes.data[2] = (char)bytes.length;

    char *buffer = memory_zeroed(REPLY_LIMIT);
    int result = 0;
    if (sendto(fd, bytes.data, bytes.length, 0, (const void *)server, sizeof *server) < 0 ||
        recv(fd, buffer, REPLY_LIMIT - 1, 0) < 0)
        result = errno == EAGAIN ? -ETIMEDOUT : -errno;
    text_add_string(reply, buffer + HEADER_SIZE);
    free(buffer);
    text_free(&bytes);
    return result;
}

/* The reply starts with 0 or 1 and a blank. */
static int ask(struct request request, struct text *reply)
{
    static atomic_uint serial;
    char name[64];
    struct sockaddr_un server, client;
    snprintf(name, sizeof name, "ctlinnd.%ld.%u", (long)getpid(), serial++);
    if (!inn()->present)
        return -ENOENT;
    if (!name_socket(&server, CONTROL_SOCKET) || !name_socket(&client, name))
        return -ENAMETOOLONG;

    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    struct timeval patience = {.tv_sec = request.seconds};
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    unlink(client.sun_path);
    int result =
        bind(fd, (const void *)&client, sizeof client) < 0 || chmod(client.sun_path, 0666) < 0
            ? -errno
            : exchange(fd, &server, client.sun_path, request, reply);
    unlink(client.sun_path);
    close(fd);
    return result;
}

int inn_flush_site(const char *site)
{
    struct text reply = {0};
    int result = ask((struct request){COMMAND_FLUSH, site, 5}, &reply);
    if (result == 0 && span_starts(text_span(&reply), "1"))
        result = strstr(text_span(&reply).data, "No such site") != NULL ? -ESRCH : -EBUSY;
    text_free(&reply);
    return result;
}

bool inn_list_sites(struct text *lines)
{
    struct text reply = {0};
    bool has_list = ask((struct request){COMMAND_FEEDINFO, "", 2}, &reply) == 0 &&
                    span_starts(text_span(&reply), "0 ");
    if (has_list)
        text_add_string(lines, reply.data + 2);
    text_free(&reply);
    return has_list;
}

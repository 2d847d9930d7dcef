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

/* A datagram each way: a version, a big-endian length, and fields parted by SEPARATOR. */
static int exchange(int fd, const struct sockaddr_un *server, const char *reply_to,
                    const char *site)
{
    struct text request = {0};
    text_format(&request, "%c  %s%c%c%c%s", PROTOCOL, reply_to, SEPARATOR, COMMAND_FLUSH, SEPARATOR,
                site);
    request.data[1] = (char)(request.length >> 8);
    request.data[2] = (char)request.length;

    char reply[512] = "";
    int result = 0;
    if (sendto(fd, request.data, request.length, 0, (const void *)server, sizeof *server) < 0 ||
        recv(fd, reply, sizeof reply - 1, 0) < 0)
        result = errno == EAGAIN ? -ETIMEDOUT : -errno;
    else if (reply[HEADER_SIZE] == '1')
        result = strstr(reply + HEADER_SIZE, "No such site") != NULL ? -ESRCH : -EBUSY;
    text_free(&request);
    return result;
}

int inn_flush_site(const char *site)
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
    struct timeval patience = {.tv_sec = 5};
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    unlink(client.sun_path);
    int result =
        bind(fd, (const void *)&client, sizeof client) < 0 || chmod(client.sun_path, 0666) < 0
            ? -errno
            : exchange(fd, &server, client.sun_path, site);
    unlink(client.sun_path);
    close(fd);
    return result;
}

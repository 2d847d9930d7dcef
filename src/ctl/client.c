#include "outfeed/ctl/client.h"

#include "outfeed/base/clock.h"
#include "outfeed/control/server.h"
#include "outfeed/report/fields.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

json_t *client_request(const char *const *words, size_t count)
{
    json_t *request = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(request, field_printable(words[i]));
    return request;
}

static int exchange(int fd, const char *const *words, size_t count, json_t **reply)
{
    json_t *request = client_request(words, count);
    char *encoded = json_dumps(request, JSON_COMPACT), *line = memory_format("%s\n", encoded);
    ssize_t result = send(fd, line, strlen(line), MSG_NOSIGNAL);
    free(line);
    free(encoded);
    json_decref(request);

    struct text answer = {0};
    for (char buffer[65536]; result > 0 && (result = recv(fd, buffer, sizeof buffer, 0)) > 0;)
        text_add(&answer, buffer, (size_t)result);
    int error = result < 0 ? errno : ECONNRESET;
    *reply = json_loadb(text_span(&answer).data, answer.length, 0, NULL);
    text_free(&answer);
    return *reply != NULL ? 0 : -error;
}

int client_ask(const char *socket_path, const char *const *words, size_t count, int64_t timeout,
               json_t **reply)
{
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    struct timeval patience = as_timeval(timeout);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    int result = server_with_path(fd, socket_path, false);
    if (result == 0)
        result = exchange(fd, words, count, reply);
    close(fd);
    if (result == -ENOENT || result == -ECONNREFUSED)
        return -ESRCH;
    return result == -EAGAIN ? -ETIMEDOUT : result;
}

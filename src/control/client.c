#include "outfeed/control/client.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/control/server.h"
#include "outfeed/control/status.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

static int exchange(int fd, const char *const *words, size_t count, json_t **reply)
{
    json_t *request = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(request, status_string(words[i]));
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
    struct timeval patience = {timeout / SECOND, timeout % SECOND};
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

struct search {
    const char *directory;
    struct client_wish wish;
    int64_t timeout;
    struct text *paths;
    size_t count;
};

static bool is_same_file(const char *wished, const char *actual)
{
    struct stat a, b;
    return wished == NULL || strcmp(wished, actual) == 0 ||
           (stat(wished, &a) == 0 && stat(actual, &b) == 0 && a.st_dev == b.st_dev &&
            a.st_ino == b.st_ino);
}

static void try_socket(void *owner, const char *name)
{
    struct search *search = owner;
    const struct client_wish *wish = &search->wish;
    if (fnmatch("outfeed*.sock", name, 0) != 0)
        return;
    char *path = path_join(search->directory, name);
    json_t *mode = NULL;
    int result = client_ask(path, (const char *[]){"mode"}, 1, search->timeout, &mode);
    const json_t *daemon = json_object_get(mode, "daemon");
    if (result == 0
            ? (wish->instance == NULL ||
               strcmp(wish->instance, status_text(daemon, "instance")) == 0) &&
                  is_same_file(wish->config, status_text(daemon, "config")) &&
                  is_same_file(wish->backlog_directory, status_text(daemon, "backlog_directory"))
            : result != -ESRCH) {
        text_format(search->paths, "%s\n", path);
        search->count++;
    }
    json_decref(mode);
    free(path);
}

size_t client_find(const char *directory, struct client_wish wish, int64_t timeout,
                   struct text *paths)
{
    struct search search = {directory, wish, timeout, paths, 0};
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        file_list(fd, try_socket, &search);
        close(fd);
    }
    return search.count;
}

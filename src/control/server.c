#include "outfeed/control/server.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/list.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/system.h"
#include "outfeed/config/keys.h"

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define CLIENT_TIME (30 * SECOND)
#define POLL_TIME (2 * MILLISECOND)
#define ACCEPT_RETRY (250 * MILLISECOND)

enum {
    CLIENT_LIMIT = 32, /* one more pushes the oldest out */
    REQUEST_LIMIT = 128 * 1024,
};

struct client {
    struct link link;
    struct server *server;
    int fd;
    struct event *event;
    struct timer *timer;
    struct text request, reply;
    struct request_state state;
    size_t sent;
};

struct server {
    int fd;
    char *path; /* NULL for TCP */
    ino_t inode;
    server_answer *answer;
    void *owner;
    struct watch *watch;
    struct timer *retry;
    struct list clients;
    size_t client_count;
};

static void end_client(void *owner)
{
    struct client *client = owner;
    list_remove(&client->server->clients, &client->link);
    client->server->client_count--;
    event_free(client->event);
    timer_free(client->timer);
    close(client->fd);
    text_free(&client->request);
    text_free(&client->reply);
    free(client);
}

static void send_reply(evutil_socket_t fd, short what, void *argument)
{
    struct client *client = argument;
    (void)what;
    ssize_t count = send(fd, client->reply.data + client->sent, client->reply.length - client->sent,
                         MSG_NOSIGNAL);
    client->sent += count > 0 ? (size_t)count : 0;
    if (client->sent == client->reply.length || (count < 0 && errno != EAGAIN))
        end_client(client);
}

static void ask_for_answer(void *owner)
{
    struct client *client = owner;
    struct server *server = client->server;
    enum answer answer =
        server->answer(server->owner, text_span(&client->request), &client->state, &client->reply);
    if (answer == ANSWER_NEEDS_MORE)
        return;
    event_del(client->event);
    timer_free(client->timer);
    client->timer = timer_new(answer == ANSWER_LATER ? ask_for_answer : end_client, client);
    timer_set(client->timer, clock_now() + (answer == ANSWER_LATER ? POLL_TIME : CLIENT_TIME));
    if (answer == ANSWER_LATER)
        return;
    event_assign(client->event, loop_base(), client->fd, EV_WRITE | EV_PERSIST, send_reply, client);
    event_add(client->event, NULL);
    send_reply(client->fd, EV_WRITE, client);
}

static void read_request(evutil_socket_t fd, short what, void *argument)
{
    struct client *client = argument;
    char buffer[4096];
    (void)what;
    ssize_t count = recv(fd, buffer, sizeof buffer, 0);
    if (count < 0 && errno == EAGAIN)
        return;
    if (count <= 0 || client->request.length >= REQUEST_LIMIT) {
        end_client(client);
        return;
    }
    text_add(&client->request, buffer, (size_t)count);
    ask_for_answer(client);
}

static bool may_command(const struct server *server, int fd)
{
    pid_t pid;
    uid_t user;
    return server->path == NULL ||
           (system_other_end(fd, &pid, &user) && (user == 0 || user == geteuid()));
}

static void add_client(struct server *server, int fd)
{
    struct client *client = memory_zeroed(sizeof *client);
    *client = (struct client){
        .server = server,
        .fd = fd,
        .state.may_only_read = !may_command(server, fd),
        .event = event_new(loop_base(), fd, EV_READ | EV_PERSIST, read_request, client),
        .timer = timer_new(end_client, client),
    };
    event_add(client->event, NULL);
    timer_set(client->timer, clock_now() + CLIENT_TIME);
    list_append(&server->clients, &client->link);
    if (++server->client_count > CLIENT_LIMIT)
        end_client(FIRST_OF(&server->clients, struct client));
}

/* One at a time, so that a client is heard before a crowd can push it out. */
static void accept_client(void *owner)
{
    struct server *server = owner;
    int fd = accept4(server->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0 || errno != EAGAIN)
        timer_set(server->retry, fd >= 0 ? 0 : clock_now() + ACCEPT_RETRY);
    if (fd >= 0 && (may_command(server, fd) || system_other_end_is_in(fd, getegid())))
        add_client(server, fd);
    else if (fd >= 0)
        close(fd);
}

static struct server *new_server(int fd, server_answer *answer, void *owner)
{
    struct server *server = memory_zeroed(sizeof *server);
    *server = (struct server){.fd = fd, .answer = answer, .owner = owner};
    server->watch = watch_new(fd, accept_client, server);
    server->retry = timer_new(accept_client, server);
    return server;
}

int server_with_path(int fd, const char *path, bool binding)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t size = sizeof address.sun_path;
    int directory = -1;
    if (snprintf(address.sun_path, size, "%s", path) >= (int)size &&
        (directory = system_shorten_path(path, address.sun_path, size)) < 0)
        return -errno;
    int result = (binding ? bind(fd, (const void *)&address, sizeof address)
                          : connect(fd, (const void *)&address, sizeof address)) == 0
                     ? 0
                     : -errno;
    if (directory >= 0)
        close(directory);
    return result;
}

int server_open_local(const char *path, server_answer *answer, void *owner, struct server **server)
{
    struct stat status;
    if (lstat(path, &status) == 0 && !S_ISSOCK(status.st_mode))
        return -EEXIST;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;

    /* By a rename, so that there is no moment at which nobody listens. */
    char *draft = memory_format("%s.%ld", path, (long)getpid());
    unlink(draft);
    int result = server_with_path(fd, draft, true);
    if (result == 0 && (chmod(draft, 0660) < 0 || listen(fd, SOMAXCONN) < 0 ||
                        stat(draft, &status) < 0 || rename(draft, path) < 0))
        result = -errno;
    if (result == 0) {
        *server = new_server(fd, answer, owner);
        (*server)->path = memory_string(path);
        (*server)->inode = status.st_ino;
    } else {
        unlink(draft);
        close(fd);
    }
    free(draft);
    return result;
}

int server_open_tcp(const char *listener, server_answer *answer, void *owner,
                    struct server **server)
{
    struct sockaddr_storage address;
    if (!key_parse_listener(listener, &address))
        return -EINVAL;
    int fd = socket(address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    socklen_t size =
        address.ss_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    if (bind(fd, (const void *)&address, size) < 0 || listen(fd, SOMAXCONN) < 0) {
        int error = errno;
        close(fd);
        return -error;
    }
    *server = new_server(fd, answer, owner);
    return 0;
}

bool server_is_listening(const char *path)
{
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    int result = server_with_path(fd, path, false);
    close(fd);
    return result == 0 || result == -EAGAIN;
}

bool server_is_lost(const struct server *server)
{
    return access(server->path, F_OK) < 0 && errno == ENOENT;
}

void server_close(struct server *server)
{
    struct stat status;
    if (server == NULL)
        return;
    for (struct client *client = FIRST_OF(&server->clients, struct client), *next; client != NULL;
         client = next) {
        next = NEXT_OF(client);
        end_client(client);
    }
    if (server->path != NULL && stat(server->path, &status) == 0 && status.st_ino == server->inode)
        unlink(server->path);
    watch_free(server->watch);
    timer_free(server->retry);
    close(server->fd);
    free(server->path);
    free(server);
}

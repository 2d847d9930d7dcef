/* Answers one request on each connection. A client that is stuck costs only its slot, for a while.
 */
#ifndef OUTFEED_CONTROL_SERVER_H
#define OUTFEED_CONTROL_SERVER_H

#include "outfeed/base/text.h"

#include <sys/un.h>

struct server;

/* How far a slow request has got. It starts zeroed, and only the answering function uses it. */
struct request_state {
    int step;
    uint64_t ticket;
    int64_t count;
    bool may_only_read; /* set by the server */
};

enum answer {
    ANSWER_GIVEN,
    ANSWER_NEEDS_MORE, /* of the request */
    ANSWER_LATER,      /* ask again in a moment */
};

/* Gets what the client has sent so far, and adds the reply if it can. */
typedef enum answer server_answer(void *owner, struct span request, struct request_state *state,
                                  struct text *reply);

/* Each returns 0 or -errno. The first takes the name over from any other process, and serves root,
 * our own user, and for reading the members of our group. */
int server_open_local(const char *path, server_answer *answer, void *owner, struct server **server);
int server_open_tcp(const char *listener, server_answer *answer, void *owner,
                    struct server **server);

/* Whether some process listens at that path. */
bool server_is_listening(const char *path);

/* Whether a local server's name has been removed. */
bool server_is_lost(const struct server *server);

/* Removes the name too, unless another process has taken it. */
void server_close(struct server *server);

/* Calls bind() or connect() for a path of any length. Returns 0 or -errno. */
int server_with_path(int fd, const char *path, bool binding);

#endif

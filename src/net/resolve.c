#include "outfeed/net/resolve.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/memory.h"
#include "outfeed/base/task.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    THREAD_LIMIT = 32 /* so that names whose servers are dead don't hold up the others */
};

struct lookup {
    char *host;
    char port[8];
    void (*done)(void *owner, const struct addrinfo *addresses, const char *cause);
    void *owner;
    atomic_bool cancelled;
    struct timer *timer; /* for a numeric address, which needs no thread */

    struct addrinfo *addresses;
    int status, error;
};

/* Never freed: that would wait for a look-up that hangs. */
static struct task_lane *lane;

static void resolve(struct lookup *lookup, int flags)
{
    struct addrinfo hints = {.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    lookup->status = getaddrinfo(lookup->host, lookup->port, &hints, &lookup->addresses);
    lookup->error = errno;
}

static void resolve_name(void *argument)
{
    struct lookup *lookup = argument;
    if (!lookup->cancelled)
        resolve(lookup, 0);
}

static void finish(void *argument)
{
    struct lookup *lookup = argument;
    if (!lookup->cancelled && lookup->status == 0)
        lookup->done(lookup->owner, lookup->addresses, NULL);
    else if (!lookup->cancelled)
        lookup->done(lookup->owner, NULL,
                     lookup->status == EAI_SYSTEM ? strerror(lookup->error)
                                                  : gai_strerror(lookup->status));
    if (lookup->status == 0)
        freeaddrinfo(lookup->addresses);
    timer_free(lookup->timer);
    free(lookup->host);
    free(lookup);
}

struct lookup *lookup_start(const char *host, int port,
                            void (*done)(void *owner, const struct addrinfo *addresses,
                                         const char *cause),
                            void *owner)
{
    struct lookup *lookup = memory_zeroed(sizeof *lookup);
    *lookup = (struct lookup){memory_string(host), .done = done, .owner = owner};
    snprintf(lookup->port, sizeof lookup->port, "%d", port);

    resolve(lookup, AI_NUMERICHOST);
    if (lookup->status != EAI_NONAME) {
        lookup->timer = timer_new(finish, lookup);
        timer_set(lookup->timer, 0);
        return lookup;
    }
    if (lane == NULL)
        lane = task_lane_new(THREAD_LIMIT);
    task_start(lane, resolve_name, finish, lookup);
    return lookup;
}

void lookup_cancel(struct lookup *lookup)
{
    lookup->cancelled = true;
    if (lookup->timer != NULL)
        finish(lookup);
}

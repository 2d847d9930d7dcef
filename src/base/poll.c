#include "outfeed/base/poll.h"

#include "outfeed/base/list.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/memory.h"

#include <stdlib.h>

#define NEAR_TIME SECOND

struct poller {
    struct link link;
    void (*look)(void *owner);
    void *owner;
};

static struct list pollers;
static struct timer *timer;
static int64_t next_poll;

static void set_next_poll(void)
{
    next_poll = clock_now() + POLL_PERIOD;
    timer_set(timer, next_poll);
}

static void poll_all(void *unused)
{
    (void)unused;
    set_next_poll();
    const struct poller *poller;
    FOR_EACH (poller, &pollers)
        poller->look(poller->owner);
}

struct poller *poller_new(void (*look)(void *owner), void *owner)
{
    struct poller *poller = memory_zeroed(sizeof *poller);
    *poller = (struct poller){.look = look, .owner = owner};
    list_append(&pollers, &poller->link);
    if (timer == NULL) {
        timer = timer_new(poll_all, NULL);
        set_next_poll();
    }
    return poller;
}

void poller_free(struct poller *poller)
{
    list_remove(&pollers, &poller->link);
    free(poller);
    if (list_is_empty(&pollers)) {
        timer_free(timer);
        timer = NULL;
    }
}

void poll_if_near(void)
{
    if (timer != NULL && clock_now() >= next_poll - NEAR_TIME)
        timer_advance(timer, 0);
}

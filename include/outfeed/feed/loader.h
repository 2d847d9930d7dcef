/* Brings articles into the cache without letting a slow disk hold up the loop.
 *
 * A live article has just been written, so it is read on the spot. Backlog may be cold, and is read
 * by a helper thread, in batches so short that live articles never wait long for the spool. */
#ifndef OUTFEED_FEED_LOADER_H
#define OUTFEED_FEED_LOADER_H

#include "outfeed/nntp/pipeline.h"

#include <sys/queue.h>

struct loader;

/* A connection's place in the queue for the spool. */
struct loader_ticket {
    TAILQ_ENTRY(loader_ticket) link;
    struct loader_queue *queue; /* NULL while it is in none */
    struct pipeline *pipeline;
    size_t batch_size; /* bytes */
    void (*resume)(void *owner);
    void *owner;
};

struct loader *loader_new(void);
void loader_free(struct loader *loader);

enum loader_result {
    LOADER_READY,    /* the article is in the command's entry */
    LOADER_OBSTACLE, /* the command's obstacle is a spool_result */
    LOADER_LATER,    /* see loader_wait() */
};

enum loader_result loader_load(struct loader *loader, struct command *command);

/* After LOADER_LATER for that command: calls the ticket's `resume` when it is worth asking again.
 */
void loader_wait(struct loader *loader, struct loader_ticket *ticket,
                 const struct command *command);

void loader_cancel(struct loader *loader, struct loader_ticket *ticket);

#endif

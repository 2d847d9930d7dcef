/* Brings articles into the cache without letting a slow disk hold up the loop.
 *
 * A live article has just been written, so it is read on the spot. Backlog may be cold, and is read
 * by a helper thread, in batches so short that live articles never wait long for the spool. */
#ifndef OUTFEED_SPOOL_LOADER_H
#define OUTFEED_SPOOL_LOADER_H

#include "outfeed/spool/spool.h"

struct loader;

struct loader_events {
    /* Lists, in the order of need, up to `limit` entries whose articles are wanted and not in the
     * cache. Returns how many. */
    size_t (*list)(void *owner, struct entry **entries, size_t limit);
    /* One of them could not be read. */
    void (*failed)(void *owner, const struct entry *entry, enum spool_result result);
    /* It is worth asking again. */
    void (*resume)(void *owner);
};

/* A place in the queue for the spool. Its owner sets the first three fields, and zeroes the rest.
 */
struct loader_ticket {
    const struct loader_events *events;
    void *owner;
    size_t batch_size; /* bytes */

    TAILQ_ENTRY(loader_ticket) link;
    struct loader_queue *queue; /* NULL while it is in none */
};

struct loader *loader_new(void);
void loader_free(struct loader *loader);

/* Returns false if the entry must wait: see loader_wait(). Otherwise the article is in the cache,
 * or `result` says why not. */
bool loader_load(struct loader *loader, struct entry *entry, enum spool_result *result);

void loader_wait(struct loader *loader, struct loader_ticket *ticket, const struct entry *entry);
void loader_cancel(struct loader *loader, struct loader_ticket *ticket);

#endif

#include "outfeed/spool/loader.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/task.h"
#include "outfeed/spool/cache.h"

#include <stdlib.h>

/* The helper gives the spool back after this long. */
#define BATCH_TIME (2 * MILLISECOND)

/* A few slow reads in a row on the loop show that live articles are cold too, for a while. */
#define SLOW_READ (3 * MILLISECOND)
#define COLD_TIME (5 * SECOND)

enum {
    BATCH_LIMIT = 512,
    SLOW_READ_LIMIT = 3,
    FAST_BYTES_A_MICROSECOND = 200,
};

TAILQ_HEAD(loader_queue, loader_ticket);

struct load {
    struct entry *entry;
    struct article *article;
    enum spool_result result;
};

struct loader {
    struct task_lane *lane;
    struct loader_queue live; /* waiting only for the spool to come back */
    struct loader_queue cold; /* waiting for the helper */
    unsigned slow_reads;
    int64_t cold_until;
    bool resuming;

    /* The helper's batch. */
    bool busy;
    struct loader_ticket *ticket; /* NULL if it was cancelled */
    size_t size, count, done;
    struct load loads[BATCH_LIMIT];
};

static void start_batch(struct loader *loader);

struct loader *loader_new(void)
{
    struct loader *loader = memory_zeroed(sizeof *loader);
    loader->lane = task_lane_new(1);
    TAILQ_INIT(&loader->live);
    TAILQ_INIT(&loader->cold);
    return loader;
}

void loader_free(struct loader *loader)
{
    task_lane_free(loader->lane);
    free(loader);
}

static void read_article(struct load *load)
{
    const struct entry *entry = load->entry;
    load->result = spool_read(entry_token(entry), entry_id(entry), entry->arrived, &load->article);
}

static bool is_warm(const struct loader *loader, const struct entry *entry, int64_t now)
{
    return entry->home == HOME_JOURNAL && now >= loader->cold_until;
}

bool loader_load(struct loader *loader, struct entry *entry, enum spool_result *result)
{
    struct load load = {.entry = entry};
    *result = SPOOL_FOUND;
    if (cache_article(entry) != NULL)
        return true;
    int64_t start = clock_now();
    if (loader->busy || !is_warm(loader, entry, start))
        return false;

    read_article(&load);
    *result = load.result;
    if (load.result != SPOOL_FOUND)
        return true;
    cache_keep(entry, load.article);

    int64_t allowed = SLOW_READ + (int64_t)load.article->bytes.length / FAST_BYTES_A_MICROSECOND;
    loader->slow_reads = clock_now() - start > allowed ? loader->slow_reads + 1 : 0;
    if (loader->slow_reads >= SLOW_READ_LIMIT)
        loader->cold_until = start + COLD_TIME;
    return true;
}

static void read_batch(void *argument)
{
    struct loader *loader = argument;
    int64_t end = clock_now() + BATCH_TIME;
    size_t bytes = 0;
    while (loader->done < loader->count && bytes < loader->size &&
           (loader->done == 0 || clock_now() < end)) {
        struct load *load = &loader->loads[loader->done++];
        read_article(load);
        bytes += load->result == SPOOL_FOUND ? load->article->bytes.length : 0;
    }
}

static struct loader_ticket *dequeue(struct loader_ticket *ticket)
{
    TAILQ_REMOVE(ticket->queue, ticket, link);
    ticket->queue = NULL;
    return ticket;
}

static void deliver(struct loader *loader, struct load *load)
{
    if (load->result == SPOOL_FOUND && cache_article(load->entry) == NULL)
        cache_keep(load->entry, load->article);
    else if (load->result == SPOOL_FOUND)
        spool_release(load->article);
    else if (loader->ticket != NULL)
        loader->ticket->events->failed(loader->ticket->owner, load->entry, load->result);
}

/* Live articles have the spool first. The next batch is then read while this one is written. */
static void end_batch(void *argument)
{
    struct loader *loader = argument;
    spool_take_back();
    loader->busy = false;
    loader->resuming = true;
    while (!TAILQ_EMPTY(&loader->live)) {
        struct loader_ticket *ticket = dequeue(TAILQ_FIRST(&loader->live));
        ticket->events->resume(ticket->owner);
    }
    loader->resuming = false;

    for (size_t i = 0; i < loader->count; i++) {
        if (i < loader->done)
            deliver(loader, &loader->loads[i]);
        entry_release(loader->loads[i].entry);
    }
    struct loader_ticket *served = loader->ticket;
    loader->ticket = NULL;
    start_batch(loader);
    if (served != NULL)
        served->events->resume(served->owner);
}

/* A batch may be empty, where other peers have brought in the articles meanwhile. */
static void start_batch(struct loader *loader)
{
    if (loader->busy || loader->resuming || TAILQ_EMPTY(&loader->cold))
        return;
    struct loader_ticket *ticket = dequeue(TAILQ_FIRST(&loader->cold));
    struct entry *wanted[BATCH_LIMIT];
    loader->ticket = ticket;
    loader->size = ticket->batch_size;
    loader->done = 0;
    loader->count = ticket->events->list(ticket->owner, wanted, BATCH_LIMIT);
    for (size_t i = 0; i < loader->count; i++)
        loader->loads[i] = (struct load){.entry = entry_hold(wanted[i])};
    loader->busy = true;
    spool_lend();
    task_start(loader->lane, read_batch, end_batch, loader);
}

void loader_wait(struct loader *loader, struct loader_ticket *ticket, const struct entry *entry)
{
    ticket->queue =
        loader->busy && is_warm(loader, entry, clock_now()) ? &loader->live : &loader->cold;
    TAILQ_INSERT_TAIL(ticket->queue, ticket, link);
    start_batch(loader);
}

void loader_cancel(struct loader *loader, struct loader_ticket *ticket)
{
    if (ticket->queue != NULL)
        dequeue(ticket);
    if (loader->ticket == ticket)
        loader->ticket = NULL;
}

#include "outfeed/spool/loader.h"

#include "outfeed/base/list.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/task.h"
#include "outfeed/spool/cache.h"
#include "outfeed/spool/hung_reads.h"
#include "outfeed/spool/job.h"
#include "outfeed/spool/monitor.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* A job that takes longer than the first gives up its other reads. One read that takes as long as
 * the second hangs. */
#define STUCK_TIME (10 * MILLISECOND)
#define HANG_TIME SECOND
/* Reads that take longer than this, beyond the copying, wait for a disk. */
#define SLOW_READ INT64_C(50)
#define SLOW_JOB_TIME MILLISECOND
#define CAREFUL_TIME (10 * SECOND)

enum {
    LOOP_SLOT = 0,
    LANE_JOBS = (CRASH_RECORD_SLOTS - 1) / 2,
    LANE_HUNG_LIMIT = LANE_JOBS - 32,
    QUICK_JOBS = 2, /* of one client in one lane, as are the next two */
    SLOW_JOBS = 48,
    HUNG_LIMIT = 96,
    QUICK_READS = 128, /* in a job */
    SLOW_READS = 8,
    JOB_BYTES = 256 * 1024,
    COPIED_A_MICROSECOND = 2000,
};

enum lane {
    LANE_LIVE,
    LANE_BACKLOG,
    LANES,
};

/* One client's part in one lane. */
struct flow {
    struct ring wanted; /* entries, between loader_want() and loader_start() */
    size_t jobs, hung;
    int64_t read_time;
};

struct loader_client {
    struct loader *loader;
    void (*resume)(void *owner);
    void *owner;
    struct flow flows[LANES];
    size_t usual_size;
    size_t ahead;               /* bytes that it has wanted since it last started */
    bool has_waited;            /* and whether one of them was under way */
    const struct read *awaited; /* among whose waiters it is */
    int64_t counted_in;         /* the last second in which it was busy */
    bool is_due, is_starved;
};

struct running_job {
    struct link link;
    struct job job;
    struct loader_client *client;
    enum lane lane;
    int64_t started;
    struct read *hung; /* or NULL */
};

struct loader {
    struct crash_record *crash_record;
    struct task_lane *threads;
    struct list running;
    struct hung_reads hung;
    struct spool_monitor *monitor;
    size_t jobs[LANES], hung_jobs[LANES];
    struct ring free_slots;
    struct ring clients, due, starved;
    struct timer *watchdog, *resumer;
    int64_t careful_until;
    int64_t second;
    size_t busy_clients[2]; /* in this second, and in the one before */
};

/* ---- Telling the clients ---- */

static void make_due(struct loader_client *client)
{
    if (!client->is_due)
        pointers_push(&client->loader->due, client);
    client->is_due = true;
    timer_advance(client->loader->resumer, 0);
}

static void resume_clients(void *owner)
{
    struct loader *loader = owner;
    for (size_t left = loader->due.count; left > 0; left--) {
        struct loader_client *client = pointers_pop(&loader->due);
        client->is_due = false;
        client->resume(client->owner);
    }
}

static void feed_the_starved(struct loader *loader)
{
    while (loader->starved.count > 0) {
        struct loader_client *client = pointers_pop(&loader->starved);
        client->is_starved = false;
        make_due(client);
    }
}

/* A peer may have a copy of the entry in its place, and must then ask again. */
static void detach(struct entry *entry)
{
    struct read *read = CONTAINER_OF(entry->attachment, struct read, attachment);
    entry->attachment = NULL;
    read->entry = NULL;
    while (read->waiters.count > 0) {
        struct loader_client *client = pointers_pop(&read->waiters);
        client->awaited = NULL;
        make_due(client);
    }
}

/* ---- Jobs ---- */

/* Delivers the finished reads, and withdraws those that have not begun. Returns the one that is
 * running, if any. */
static struct read *collect(struct running_job *running)
{
    struct read *current = NULL;
    for (size_t i = running->job.reads.count; i-- > 0;)
        read_withdraw(pointers_at(&running->job.reads, i));
    for (size_t i = 0; i < running->job.reads.count; i++) {
        struct read *read = pointers_at(&running->job.reads, i);
        struct entry *entry = read->entry;
        enum read_state state = read->state;
        if (state == READ_RUNNING)
            current = read;
        if (state == READ_RUNNING || entry == NULL)
            continue;
        detach(entry);
        if (state == READ_FINISHED)
            read_hand_over(read, entry);
        make_due(running->client);
    }
    return current;
}

static void free_job(struct running_job *running)
{
    while (running->job.reads.count > 0) {
        struct read *read = pointers_pop(&running->job.reads);
        if (read != running->hung)
            read_free(read);
    }
    ring_free(&running->job.reads);
    free(running);
}

static void learn_from(const struct running_job *running)
{
    struct loader_client *client = running->client;
    struct flow *flow = &client->flows[running->lane];
    const struct job *job = &running->job;
    if (job->finished == 0)
        return;
    int64_t waited =
        (job->duration - (int64_t)job->bytes / COPIED_A_MICROSECOND) / (int64_t)job->finished;
    flow->read_time += (earlier(waited, STUCK_TIME) - flow->read_time) / 4;
    size_t size = job->bytes / job->finished;
    client->usual_size = size > client->usual_size ? size : (client->usual_size + size) / 2;
}

static void run_job(void *argument)
{
    job_run(&((struct running_job *)argument)->job);
}

static void end_job(void *argument)
{
    struct running_job *running = argument;
    struct loader *loader = running->client->loader;
    struct flow *flow = &running->client->flows[running->lane];
    *(size_t *)ring_push(&loader->free_slots, sizeof(size_t)) = running->job.slot;
    loader->jobs[running->lane]--;
    make_due(running->client);
    feed_the_starved(loader);
    if (running->hung != NULL) {
        flow->hung--;
        loader->hung_jobs[running->lane]--;
        hung_reads_end(&loader->hung, running->hung, clock_now());
        timer_advance(loader->watchdog, hung_reads_expire(&loader->hung, clock_now()));
    } else {
        flow->jobs--;
        collect(running);
        learn_from(running);
        list_remove(&loader->running, &running->link);
    }
    free_job(running);
}

static void give_up_waiting(struct loader *loader, struct running_job *running, struct read *read)
{
    struct entry *entry = read->entry;
    struct flow *flow = &running->client->flows[running->lane];
    hung_reads_add(&loader->hung, read, (int)running->lane);
    if (entry != NULL) {
        detach(entry);
        hung_reads_answer(&loader->hung, entry);
    }
    crash_record_end(loader->crash_record, running->job.slot);
    running->hung = read;
    flow->jobs--;
    flow->hung++;
    loader->hung_jobs[running->lane]++;
    list_remove(&loader->running, &running->link);
    make_due(running->client);
    feed_the_starved(loader);
}

static void watch_jobs(void *owner)
{
    struct loader *loader = owner;
    int64_t now = clock_now();
    for (struct running_job *running = FIRST_OF(&loader->running, struct running_job), *next;
         running != NULL && running->started <= now - STUCK_TIME; running = next) {
        next = NEXT_OF(running);
        struct read *current = collect(running);
        struct flow *flow = &running->client->flows[running->lane];
        if (current != NULL && current->began <= now - STUCK_TIME / 2 &&
            flow->read_time < SLOW_JOB_TIME) {
            flow->read_time = SLOW_JOB_TIME;
            make_due(running->client);
        }
        if (current != NULL && current->began <= now - HANG_TIME)
            give_up_waiting(loader, running, current);
    }
    timer_advance(loader->watchdog, hung_reads_expire(&loader->hung, now));
    if (!list_is_empty(&loader->running))
        timer_advance(loader->watchdog, now + STUCK_TIME);
}

/* ---- What clients ask for ---- */

static bool is_slow(const struct flow *flow)
{
    return flow->read_time > SLOW_READ;
}

static bool is_careful(const struct loader *loader)
{
    return loader->careful_until != 0 && clock_now() < loader->careful_until;
}

bool loader_try(struct loader_client *client, struct entry *entry)
{
    struct loader *loader = client->loader;
    if (entry->attachment != NULL || is_careful(loader) ||
        !crash_record_begin(loader->crash_record, LOOP_SLOT, entry_token(entry), entry_id(entry)))
        return cache_article(entry) != NULL;
    struct article *article = spool_read_at_once(entry);
    crash_record_end(loader->crash_record, LOOP_SLOT);
    if (article != NULL)
        cache_keep(entry, article);
    return article != NULL;
}

/* Returns whether the entry has got its answer from a read that hangs, or has hung. */
static bool answer_from_hung(struct loader_client *client, enum lane lane, struct entry *entry)
{
    struct loader *loader = client->loader;
    bool are_too_many =
        client->flows[lane].hung >= HUNG_LIMIT || loader->hung_jobs[lane] >= LANE_HUNG_LIMIT;
    return hung_reads_answer(&loader->hung, entry) ||
           (are_too_many && hung_reads_refuse(&loader->hung, (int)lane, entry));
}

/* The clients that are reading share half of the cache. */
static size_t ahead_limit(struct loader_client *client, const struct flow *flow, size_t budget)
{
    struct loader *loader = client->loader;
    size_t *busy = loader->busy_clients;
    size_t share =
        budget / 2 / (1 + (busy[0] > busy[1] ? busy[0] : busy[1]) - (busy[0] + busy[1] > 0));
    return is_slow(flow) ? share : smaller(share, QUICK_JOBS * (size_t)JOB_BYTES);
}

static void count_as_busy(struct loader_client *client, int64_t second)
{
    struct loader *loader = client->loader;
    if (second != loader->second) {
        loader->busy_clients[1] = second == loader->second + 1 ? loader->busy_clients[0] : 0;
        loader->busy_clients[0] = 0;
        loader->second = second;
    }
    loader->busy_clients[0] += client->counted_in != second;
    client->counted_in = second;
}

/* A lane that has nothing under way takes an entry however much is ahead of it. */
void loader_want(struct loader_client *client, struct entry *entry, size_t budget)
{
    enum lane lane = entry->home == HOME_JOURNAL ? LANE_LIVE : LANE_BACKLOG;
    struct flow *flow = &client->flows[lane];
    bool has_room =
        client->ahead < ahead_limit(client, flow, budget) || flow->jobs + flow->wanted.count == 0;
    if (entry->attachment == NULL && has_room && !answer_from_hung(client, lane, entry))
        entries_push(&flow->wanted, entry);
    else if (entry->attachment == NULL)
        return;

    const struct article *article = cache_article(entry);
    struct read *read = entry->attachment != NULL && entry->attachment->discard == detach
                            ? CONTAINER_OF(entry->attachment, struct read, attachment)
                            : NULL;
    if (read != NULL && !client->has_waited && client->awaited != read) {
        pointers_push(&read->waiters, client);
        client->awaited = read;
    }
    client->has_waited |= read != NULL;
    client->ahead += article != NULL ? article->bytes.length : client->usual_size;
}

static void start_job(struct loader_client *client, enum lane lane, size_t count, int64_t now)
{
    struct loader *loader = client->loader;
    struct flow *flow = &client->flows[lane];
    struct running_job *running = memory_zeroed(sizeof *running);
    *running = (struct running_job){
        .job = {.crash_record = loader->crash_record,
                .slot = *(size_t *)ring_pop(&loader->free_slots, sizeof(size_t)),
                .byte_limit = JOB_BYTES},
        client,
        lane,
        now};
    while (running->job.reads.count < count && flow->wanted.count > 0) {
        struct entry *entry = entries_pop(&flow->wanted);
        if (entry->attachment != NULL)
            continue; /* it was wanted twice */
        struct read *read = read_new(entry);
        read->attachment.discard = detach;
        read->entry = entry;
        entry->attachment = &read->attachment;
        pointers_push(&running->job.reads, read);
    }
    flow->jobs++;
    loader->jobs[lane]++;
    list_append(&loader->running, &running->link);
    timer_advance(loader->watchdog, now + STUCK_TIME);
    count_as_busy(client, now / SECOND);
    task_start(loader->threads, run_job, end_job, running);
}

static void start_flow(struct loader_client *client, enum lane lane)
{
    struct loader *loader = client->loader;
    struct flow *flow = &client->flows[lane];
    size_t count = smaller(QUICK_READS, JOB_BYTES / (client->usual_size + 1) + 1);
    if (is_slow(flow))
        count =
            smaller(smaller(count, SLOW_READS), (size_t)max64(1, SLOW_JOB_TIME / flow->read_time));
    while (flow->wanted.count > 0 && flow->jobs < (is_slow(flow) ? SLOW_JOBS : QUICK_JOBS)) {
        if (loader->jobs[lane] == LANE_JOBS ||
            (is_careful(loader) && !list_is_empty(&loader->running))) {
            if (!client->is_starved)
                pointers_push(&loader->starved, client);
            client->is_starved = true;
            break;
        }
        start_job(client, lane, count, clock_now());
    }
    flow->wanted.count = 0;
}

void loader_start(struct loader_client *client)
{
    for (enum lane lane = 0; lane < LANES; lane++)
        start_flow(client, lane);
    client->ahead = 0;
    client->has_waited = false;
}

void loader_describe(const struct loader *loader, struct text *hung)
{
    hung_reads_describe(&loader->hung, hung);
}

struct loader *loader_new(struct crash_record *crash_record)
{
    struct loader *loader = memory_zeroed(sizeof *loader);
    *loader = (struct loader){
        crash_record, task_lane_new(CRASH_RECORD_SLOTS), .watchdog = timer_new(watch_jobs, loader),
        .resumer = timer_new(resume_clients, loader),

        .careful_until = crash_record_is_in_doubt(crash_record) ? clock_now() + CAREFUL_TIME : 0};
    for (size_t slot = LOOP_SLOT + 1; slot < CRASH_RECORD_SLOTS; slot++)
        *(size_t *)ring_push(&loader->free_slots, sizeof slot) = slot;
    loader->monitor = spool_monitor_new(loader->threads);
    return loader;
}

struct loader_client *loader_join(struct loader *loader, void (*resume)(void *owner), void *owner)
{
    struct loader_client *client = memory_zeroed(sizeof *client);
    *client = (struct loader_client){loader, resume, owner, .usual_size = JOB_BYTES};
    pointers_push(&loader->clients, client);
    return client;
}

bool loader_free(struct loader *loader)
{
    bool any_hang = loader->hung_jobs[LANE_LIVE] + loader->hung_jobs[LANE_BACKLOG] > 0;
    if (!task_lane_try_free(loader->threads, any_hang ? 0 : clock_now() + HANG_TIME / 4))
        return false;
    hung_reads_expire(&loader->hung, NEVER);
    while (loader->clients.count > 0) {
        struct loader_client *client = pointers_pop(&loader->clients);
        for (enum lane lane = 0; lane < LANES; lane++)
            ring_free(&client->flows[lane].wanted);
        free(client);
    }
    struct ring *rings[] = {&loader->free_slots, &loader->clients, &loader->due, &loader->starved};
    for (size_t i = 0; i < COUNT_OF(rings); i++)
        ring_free(rings[i]);
    timer_free(loader->watchdog);
    timer_free(loader->resumer);
    spool_monitor_free(loader->monitor);
    free(loader);
    return true;
}

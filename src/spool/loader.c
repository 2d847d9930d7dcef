#include "outfeed/spool/loader.h"

#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/task.h"
#include "outfeed/spool/cache.h"
#include "outfeed/spool/job.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

/* A job that takes longer than this gives up its other reads, and one read that takes this long
 * hangs. What it brings in the end is kept for the entry's next try. */
#define STUCK_TIME (10 * MILLISECOND)
#define HANG_TIME SECOND
#define LATE_TIME (30 * SECOND)
/* Reads that take longer than this, beyond the copying, wait for a disk. */
#define SLOW_READ INT64_C(50)
#define SLOW_JOB_TIME MILLISECOND
#define CAREFUL_TIME (10 * SECOND)
#define CHECK_PERIOD (2 * SECOND)

enum {
    LOOP_SLOT = 0,
    LANE_JOBS = (TRAIL_SLOTS - 1) / 2,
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

struct task {
    TAILQ_ENTRY(task) link;
    struct job job;
    struct loader_client *client;
    enum lane lane;
    int64_t started, ended;
    struct read *hung; /* or NULL */
};

struct loader {
    struct trail *trail;
    struct task_lane *threads;
    TAILQ_HEAD(task_list, task) running, hung;
    size_t jobs[LANES], hung_jobs[LANES];
    struct ring free_slots;
    struct ring clients, due, starved;
    struct timer *watchdog, *resumer, *checker;
    int64_t careful_until;
    int64_t second;
    size_t busy_clients[2];       /* in this second, and in the one before */
    struct text trouble, checked; /* the second is the helper's, while it checks */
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

static void hand_over(struct read *read, struct entry *entry)
{
    if (read->result == SPOOL_FOUND)
        cache_keep(entry, article_new(read->fetch.bytes));
    else
        failure_attach(entry, read->result, read->fetch.cause.data);
    read->fetch.bytes = (struct span){0};
}

/* ---- Jobs ---- */

/* Delivers the finished reads, and withdraws those that have not begun. Returns the one that is
 * running, if any. */
static struct read *collect(struct task *task)
{
    struct read *running = NULL;
    for (size_t i = task->job.reads.count; i-- > 0;)
        read_withdraw(pointers_at(&task->job.reads, i));
    for (size_t i = 0; i < task->job.reads.count; i++) {
        struct read *read = pointers_at(&task->job.reads, i);
        struct entry *entry = read->entry;
        enum read_state state = read->state;
        if (state == READ_RUNNING)
            running = read;
        if (state == READ_RUNNING || entry == NULL)
            continue;
        detach(entry);
        if (state == READ_FINISHED)
            hand_over(read, entry);
        make_due(task->client);
    }
    return running;
}

static void free_task(struct task *task)
{
    while (task->job.reads.count > 0)
        read_free(pointers_pop(&task->job.reads));
    ring_free(&task->job.reads);
    free(task);
}

static void forget_hung(struct loader *loader, struct task *task)
{
    TAILQ_REMOVE(&loader->hung, task, link);
    free_task(task);
}

static void learn_from(const struct task *task)
{
    struct loader_client *client = task->client;
    struct flow *flow = &client->flows[task->lane];
    const struct job *job = &task->job;
    if (job->finished == 0)
        return;
    int64_t waited =
        (job->duration - (int64_t)job->bytes / COPIED_A_MICROSECOND) / (int64_t)job->finished;
    flow->read_time += (earlier(waited, STUCK_TIME) - flow->read_time) / 4;
    size_t size = job->bytes / job->finished;
    client->usual_size = size > client->usual_size ? size : (client->usual_size + size) / 2;
}

static void run_task(void *argument)
{
    job_run(&((struct task *)argument)->job);
}

static void end_task(void *argument)
{
    struct task *task = argument;
    struct loader *loader = task->client->loader;
    struct flow *flow = &task->client->flows[task->lane];
    *(size_t *)ring_push(&loader->free_slots, sizeof(size_t)) = task->job.slot;
    loader->jobs[task->lane]--;
    make_due(task->client);
    feed_the_starved(loader);
    if (task->hung != NULL) {
        flow->hung--;
        loader->hung_jobs[task->lane]--;
        task->ended = clock_now();
        timer_advance(loader->watchdog, task->ended + LATE_TIME);
        return;
    }
    flow->jobs--;
    collect(task);
    learn_from(task);
    TAILQ_REMOVE(&loader->running, task, link);
    free_task(task);
}

static void describe_hang(const struct read *read, struct text *out)
{
    const char *file = read->fetch.file;
    bool is_stored = file != NULL && token_is_valid(span_of(read->fetch.token));
    text_format(out, "the read of %.*s from %s%s%s has hung for %" PRId64 " s",
                SPAN_ARGS(read->fetch.id), is_stored ? read->fetch.token : "",
                is_stored ? " in " : "", file != NULL ? file : read->fetch.token,
                (clock_now() - read->began) / SECOND);
}

static void fail_for_hang(struct entry *entry, const struct read *hung, const char *prefix)
{
    struct text cause = {0};
    text_add_string(&cause, prefix);
    describe_hang(hung, &cause);
    failure_attach(entry, SPOOL_NOT_NOW, cause.data);
    log_trouble("ME", "%s; other articles go on", cause.data);
    text_free(&cause);
}

static void give_up_waiting(struct loader *loader, struct task *task, struct read *read)
{
    struct entry *entry = read->entry;
    struct flow *flow = &task->client->flows[task->lane];
    if (entry != NULL) {
        detach(entry);
        fail_for_hang(entry, read, "");
    }
    trail_end(loader->trail, task->job.slot);
    task->hung = read;
    flow->jobs--;
    flow->hung++;
    loader->hung_jobs[task->lane]++;
    TAILQ_REMOVE(&loader->running, task, link);
    TAILQ_INSERT_TAIL(&loader->hung, task, link);
    make_due(task->client);
    feed_the_starved(loader);
}

static void watch_tasks(void *owner)
{
    struct loader *loader = owner;
    int64_t now = clock_now();
    for (struct task *task = TAILQ_FIRST(&loader->running), *next;
         task != NULL && task->started <= now - STUCK_TIME; task = next) {
        next = TAILQ_NEXT(task, link);
        struct read *running = collect(task);
        struct flow *flow = &task->client->flows[task->lane];
        if (running != NULL && running->began <= now - STUCK_TIME / 2 &&
            flow->read_time < SLOW_JOB_TIME) {
            flow->read_time = SLOW_JOB_TIME;
            make_due(task->client);
        }
        if (running != NULL && running->began <= now - HANG_TIME)
            give_up_waiting(loader, task, running);
    }
    for (struct task *task = TAILQ_FIRST(&loader->hung), *next; task != NULL; task = next) {
        next = TAILQ_NEXT(task, link);
        if (task->ended != 0 && task->ended + LATE_TIME <= now)
            forget_hung(loader, task);
        else if (task->ended != 0)
            timer_advance(loader->watchdog, task->ended + LATE_TIME);
    }
    if (!TAILQ_EMPTY(&loader->running))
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
        !trail_begin(loader->trail, LOOP_SLOT, entry_token(entry), entry_id(entry)))
        return cache_article(entry) != NULL;
    struct article *article = spool_read_at_once(entry);
    trail_end(loader->trail, LOOP_SLOT);
    if (article != NULL)
        cache_keep(entry, article);
    return article != NULL;
}

/* Returns whether the entry has got its answer from a read that hangs, or has hung. */
static bool answer_from_hung(struct loader_client *client, enum lane lane, struct entry *entry)
{
    struct loader *loader = client->loader;
    const struct read *first = NULL;
    struct task *task;
    TAILQ_FOREACH (task, &loader->hung, link) {
        struct read *read = task->hung;
        if (first == NULL && task->ended == 0 && task->lane == lane)
            first = read;
        if (strcmp(read->text, entry_token(entry)) != 0 ||
            read->fetch.id.length != entry->id_length ||
            memcmp(read->fetch.id.data, entry_id(entry).data, entry->id_length) != 0)
            continue;
        if (task->ended == 0) {
            fail_for_hang(entry, read, "");
        } else {
            hand_over(read, entry);
            forget_hung(loader, task);
        }
        return true;
    }
    if (first == NULL ||
        (client->flows[lane].hung < HUNG_LIMIT && loader->hung_jobs[lane] < LANE_HUNG_LIMIT))
        return false;
    fail_for_hang(entry, first, "too many reads hang to begin another; ");
    return true;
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

static void start_task(struct loader_client *client, enum lane lane, size_t count, int64_t now)
{
    struct loader *loader = client->loader;
    struct flow *flow = &client->flows[lane];
    struct task *task = memory_zeroed(sizeof *task);
    *task = (struct task){.job = {.reads = {0},
                                  .trail = loader->trail,
                                  .slot = *(size_t *)ring_pop(&loader->free_slots, sizeof(size_t)),
                                  .byte_limit = JOB_BYTES},
                          client,
                          lane,
                          now};
    while (task->job.reads.count < count && flow->wanted.count > 0) {
        struct entry *entry = entries_pop(&flow->wanted);
        if (entry->attachment != NULL)
            continue; /* it was wanted twice */
        struct read *read = read_new(entry);
        read->attachment.discard = detach;
        read->entry = entry;
        entry->attachment = &read->attachment;
        pointers_push(&task->job.reads, read);
    }
    flow->jobs++;
    loader->jobs[lane]++;
    TAILQ_INSERT_TAIL(&loader->running, task, link);
    timer_advance(loader->watchdog, now + STUCK_TIME);
    count_as_busy(client, now / SECOND);
    task_start(loader->threads, run_task, end_task, task);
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
            (is_careful(loader) && !TAILQ_EMPTY(&loader->running))) {
            if (!client->is_starved)
                pointers_push(&loader->starved, client);
            client->is_starved = true;
            break;
        }
        start_task(client, lane, count, clock_now());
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

/* ---- The spool as a whole ---- */

static void run_check(void *argument)
{
    spool_check(&((struct loader *)argument)->checked);
}

static void end_check(void *argument)
{
    struct loader *loader = argument;
    if (loader->checked.length > 0 && !span_is(text_span(&loader->trouble), loader->checked.data))
        log_error("ME %s", loader->checked.data);
    text_free(&loader->trouble);
    loader->trouble = loader->checked;
    loader->checked = (struct text){0};
    timer_set(loader->checker, clock_now() + CHECK_PERIOD);
}

static void begin_check(void *owner)
{
    task_start(((struct loader *)owner)->threads, run_check, end_check, owner);
}

void loader_describe(const struct loader *loader, struct text *trouble, struct text *hung)
{
    const struct task *task = TAILQ_FIRST(&loader->hung);
    while (task != NULL && task->ended != 0)
        task = TAILQ_NEXT(task, link);
    if (loader->trouble.length > 0)
        text_add_string(trouble, loader->trouble.data);
    if (task != NULL)
        describe_hang(task->hung, hung);
    size_t count = loader->hung_jobs[LANE_LIVE] + loader->hung_jobs[LANE_BACKLOG];
    if (count > 1)
        text_format(hung, ", and %zu more hang", count - 1);
}

struct loader *loader_new(struct trail *trail)
{
    struct loader *loader = memory_zeroed(sizeof *loader);
    *loader =
        (struct loader){trail,
                        task_lane_new(TRAIL_SLOTS),
                        .watchdog = timer_new(watch_tasks, loader),
                        .resumer = timer_new(resume_clients, loader),
                        .checker = timer_new(begin_check, loader),
                        .careful_until = trail_is_in_doubt(trail) ? clock_now() + CAREFUL_TIME : 0};
    TAILQ_INIT(&loader->running);
    TAILQ_INIT(&loader->hung);
    for (size_t slot = LOOP_SLOT + 1; slot < TRAIL_SLOTS; slot++)
        *(size_t *)ring_push(&loader->free_slots, sizeof slot) = slot;
    begin_check(loader);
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
    for (struct task *task = TAILQ_FIRST(&loader->hung), *next; task != NULL; task = next) {
        next = TAILQ_NEXT(task, link);
        free_task(task);
    }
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
    timer_free(loader->checker);
    text_free(&loader->trouble);
    free(loader);
    return true;
}

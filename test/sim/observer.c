#include "observer.h"

#include "books.h"
#include "fiber.h"
#include "innd.h"
#include "loop.h"
#include "weather.h"

#include <string.h>

#define SETTLED_TIME (25 * SECOND)
#define LONGEST_LAG (5 * SECOND)

/* Half a second, and the time that the loop and a few syncs take. */
#define SYNC_TIME (550 * MILLISECOND + 5 * plan.sync_time)

enum {
    LINE_SIZE = 100, /* of a file's lines, on average and at most */
    BASE_HEAP = 2 * 1024 * 1024,
};

static struct {
    int past_limit, miscounted; /* looks in a row */
    int64_t pending[INSTANCE_LIMIT];
    size_t checked; /* articles, for their lag */
} peers[PEER_LIMIT];

static bool is_calm(unsigned troubles)
{
    return weather_calm(troubles) >= SETTLED_TIME;
}

static void check_worker(const struct process *worker)
{
    if (worker->descriptors > 40 + 2 * 30 * (size_t)plan.peer_count)
        fail("worker %d has %zu descriptors", worker->pid, worker->descriptors);
    if (worker->heap > BASE_HEAP + 2 * (size_t)plan.queue_memory)
        fail("worker %d has %zu bytes of memory", worker->pid, worker->heap);
}

/* What one instance may write before the other, which has the backlog, finds it. */
static int64_t unseen_lines(void)
{
    return plan.instances > 1 ? 2 * plan.rate : 0;
}

/* Each worker may start a few files of its own, and each crash may copy what is pending. */
static void check_files(void)
{
    struct disk_usage usage = disk_usage("");
    int64_t workers = process_count_workers();
    if (usage.files > 20 + (60 + 4 * workers + unseen_lines() / 3) * plan.peer_count + 2 * workers)
        fail("the backlog directory has %ld files", (long)usage.files);
    if (usage.bytes >
        (int64_t)(books_count() + 100) * LINE_SIZE * (plan.peer_count + 1) * (2 + workers))
        fail("the backlog directory has %ld bytes", (long)usage.bytes);
}

static bool has_pending_line(struct span lines)
{
    for (struct span line; span_line(&lines, &line);) {
        span_word(&line);
        int64_t number = books_number(span_word(&line));
        for (struct span name; number >= 0 && (name = span_word(&line)).length == 1;) {
            const struct account *account = &books_at(number)->accounts[name.data[0] - 'a'];
            if (account->outcomes == 0 && !account->is_forfeit)
                return true;
        }
    }
    return false;
}

/* A power cut could come at any time, however slow the backlog's syncs are. */
static void check_journals(void)
{
    static const char prefix[] = BACKLOG_DIRECTORY "/journal.";
    unsigned troubles = (OF_DISK & ~OF(TROUBLE_SLOW_BACKLOG)) | OF(TROUBLE_LEAP) |
                        OF(TROUBLE_SLOW_SPOOL) | OF(TROUBLE_CRASH) | OF(TROUBLE_HANDOVER);
    struct inode *inode;
    const char *path;
    for (size_t i = disk_seek(prefix); span_starts(span_of(path = disk_path_at(i, &inode)), prefix);
         i++) {
        for (size_t j = 0; j < inode->unsynced.count; j++) {
            const struct unsynced_write *write = ring_at(&inode->unsynced, j, sizeof *write);
            int64_t age = fiber_now() - write->time;
            if (age > SYNC_TIME && weather_calm(troubles) > age + AFTERMATH &&
                has_pending_line(text_span(&write->bytes)))
                fail("%s has had a pending line for %.2f s, and no sync", path,
                     (double)age / SECOND);
        }
    }
}

static void check_limit(int peer)
{
    const struct peer_plan *settings = &plan.peers[peer];
    char prefix[] = {settings->name[0], '.', '\0'};
    int64_t bytes = disk_usage(prefix).bytes;
    bool is_past =
        settings->limit > 0 &&
        bytes > settings->limit * 13 / 10 + 1000 + unseen_lines() * LINE_SIZE / 2 &&
        is_calm(OF_DISK) &&
        weather_calm(OF(TROUBLE_CRASH) | OF(TROUBLE_HANDOVER) | OF(TROUBLE_CONFIG)) > 3 * SECOND;
    peers[peer].past_limit = is_past ? peers[peer].past_limit + 1 : 0;
    if (peers[peer].past_limit > (plan.instances > 1 ? 20 : 5))
        fail("%s has %ld bytes of backlog, for a limit of %ld", settings->name, (long)bytes,
             (long)settings->limit);
}

/* Whatever the other peers do. */
static void check_lag(int peer)
{
    const struct peer_plan *settings = &plan.peers[peer];
    for (size_t *next = &peers[peer].checked;
         *next < books_count() &&
         books_at(*next)->written < fiber_now() - LONGEST_LAG - settings->delay;
         ++*next) {
        const struct record *record = books_at(*next);
        const struct account *account = &record->accounts[peer];
        int64_t calm = weather_calm(OF_MACHINE | OF(TROUBLE_PEER + peer));
        if (account->is_owed && account->outcomes == 0 && !account->is_indigestible &&
            !record->is_split && record->instance >= 0 && !settings->feeds_backlog_first &&
            settings->streams && settings->window == 0 && settings->highwater == 0 &&
            plan.instances == 1 &&
            calm > fiber_now() - record->written + plan.response_timeout + SETTLED_TIME)
            fail("%zu has not reached %s, which is well", *next, settings->name);
    }
}

static void check_status(int instance, const json_t *status)
{
    const char *name = json_string_value(json_object_get(status, "name"));
    const char *state = json_string_value(json_object_get(status, "state"));
    int64_t pending = json_integer_value(json_object_get(status, "pending"));
    int peer = name[0] - 'a';
    if (name[1] != '\0' || peer < 0 || peer >= plan.peer_count)
        return;
    peers[peer].pending[instance] = pending;
    const char *reason = json_string_value(json_object_get(status, "reason"));
    trace("status of %s: %s, %ld pending: %s", name, state, (long)pending,
          reason != NULL ? reason : "-");
    if (pending > 0 && strcmp(state, "feeding") != 0 && reason == NULL)
        fail("%s is %s with %ld pending, and gives no reason", name, state, (long)pending);

    size_t first, owed = books_count_pending(peer, true, &first);
    /* A peer's files stay in the refuge for as long as it is not configured. */
    bool is_exact = plan.instances == 1 &&
                    disk_refuge_usage((char[]){name[0], '.', '\0'}).files == 0 &&
                    is_calm(OF_DISK | OF(TROUBLE_CRASH) | OF(TROUBLE_HANDOVER)) &&
                    !json_is_true(json_object_get(status, "pending_estimated"));
    peers[peer].miscounted = is_exact && pending < (int64_t)owed ? peers[peer].miscounted + 1 : 0;
    if (peers[peer].miscounted > 4)
        fail("%s shows %ld pending, and %zu are owed, from %zu on", name, (long)pending, owed,
             first);
}

/* A worker's counts are those of the outcomes that the books have heard from it. */
static void check_counts(const struct process *worker, const json_t *status,
                         int64_t before[PEER_LIMIT][OUTCOMES])
{
    const char *name = json_string_value(json_object_get(status, "name"));
    int peer = name[0] - 'a';
    for (int i = 0; i < OUTCOMES && name[1] == '\0' && peer >= 0 && peer < plan.peer_count; i++) {
        int64_t shown = json_integer_value(json_object_get(status, count_names[i]));
        if (shown < before[peer][i] || shown > worker->outcomes[peer][i])
            fail("%s shows %ld %s, and has had %ld", name, (long)shown, count_names[i],
                 (long)before[peer][i]);
    }
}

static void ask_for_status(int instance)
{
    const struct process *worker = daemon_worker(innd_daemon(instance));
    int64_t before[PEER_LIMIT][OUTCOMES];
    if (worker != NULL)
        memcpy(before, worker->outcomes, sizeof before);
    json_t *reply = worker != NULL ? loop_ask(worker->loop, "[\"status\"]") : NULL, *status;
    size_t index;
    for (int peer = 0; peer < plan.peer_count; peer++)
        peers[peer].pending[instance] = -1;
    if (reply == NULL)
        return;
    json_array_foreach(json_object_get(reply, "peers"), index, status)
    {
        check_status(instance, status);
        check_counts(worker, status, before);
    }

    json_decref(reply);
}

static void trace_files(void)
{
    struct text list = {0};
    struct inode *inode;
    const char *path;
    for (size_t i = disk_seek(BACKLOG_DIRECTORY "/");
         span_starts(span_of(path = disk_path_at(i, &inode)), BACKLOG_DIRECTORY "/"); i++)
        text_format(&list, " %s:%zu", strrchr(path, '/') + 1, inode->data.length);
    trace("files:%s", text_span(&list).data);
    text_free(&list);
}

void observer_ask(void)
{
    if (is_traced())
        trace_files();
    for (int instance = 0; instance < plan.instances; instance++)
        ask_for_status(instance);
}

static void observe(void *argument)
{
    (void)argument;
    for (int second = 1;; second++) {
        fiber_sleep(SECOND);
        for (size_t i = 0; i < daemons.count; i++) {
            if (daemon_worker(pointers_at(&daemons, i)) != NULL)
                check_worker(daemon_worker(pointers_at(&daemons, i)));
        }
        check_files();
        check_journals();
        for (int peer = 0; peer < plan.peer_count; peer++) {
            check_limit(peer);
            check_lag(peer);
        }
        if (second % plan.status_period == 0)
            observer_ask();
    }
}

void observer_start(void)
{
    fiber_start(NULL, observe, NULL);
}

int64_t observer_count_pending(void)
{
    int64_t count = 0;
    for (int peer = 0; peer < plan.peer_count; peer++) {
        for (int instance = 0; instance < plan.instances; instance++)
            count += peers[peer].pending[instance];
    }
    return count;
}

#include "world.h"

#include "books.h"
#include "faults.h"
#include "fiber.h"
#include "innd.h"
#include "observer.h"
#include "weather.h"

#include <string.h>

/* Seconds, among which a day passes now and then: room for the longest deferral, many times over.
 */
#define DRAIN_ROUNDS 3000
#define STOP_TIME (10 * SECOND)

static enum {
    LOADED,
    TRICKLING,
    QUIET,
    STOPPING
} stage;

static void tend(void *argument)
{
    (void)argument;
    for (int turn = 1; stage != STOPPING; turn++) {
        innd_tend();
        books_tick();
        if (turn % 300 == 0 && disk_faults.failing_syncs == 0)
            disk_write_back();
        fiber_sleep(100 * MILLISECOND);
    }
}

static void write_lines(void *argument)
{
    (void)argument;
    while (stage == LOADED) {
        int count = (int)ONE_OF(1, 1, 1, 2, 5);
        innd_write((int)between(0, plan.instances - 1), count, true);
        fiber_sleep(between(0, 2 * SECOND * count / plan.rate));
    }
    /* An article that a peer cannot store is given up only if others get through. */
    while (stage != STOPPING) {
        for (int instance = 0; instance < plan.instances && stage == TRICKLING; instance++)
            innd_write(instance, 1, false);
        fiber_sleep(SECOND);
    }
}

/* Returns the first peer that lacks an article, or -1. */
static int find_lacking(size_t *first)
{
    for (int peer = 0; peer < plan.peer_count; peer++) {
        if (books_count_pending(peer, false, first) > 0)
            return peer;
    }
    return -1;
}

static int64_t count_files(void)
{
    int64_t count = 0;
    for (int peer = 0; peer < plan.peer_count; peer++) {
        char name = plan.peers[peer].name[0], reading[] = BACKLOG_DIRECTORY "/?.R";
        *strchr(reading, '?') = name;
        count += disk_usage((char[]){name, '.', 'B', '\0'}).files +
                 disk_usage((char[]){name, '.', 'D', '\0'}).files + (disk_find(reading) != NULL);
    }
    return count;
}

static bool has_old_daemon(void)
{
    for (size_t i = 0; i < daemons.count; i++) {
        const struct daemon *daemon = pointers_at(&daemons, i);
        if (!daemon->has_ended && daemon != innd_daemon(daemon->instance))
            return true;
    }
    return false;
}

static bool has_dead_journal(void)
{
    static const char prefix[] = BACKLOG_DIRECTORY "/journal.";
    struct inode *inode;
    const char *path, *last = "";
    int count = 0;
    for (size_t i = disk_seek(prefix); span_starts(span_of(path = disk_path_at(i, &inode)), prefix);
         i++) {
        count += strncmp(path, last, strrchr(path, '.') - path) != 0;
        last = path;
    }
    return count > plan.instances;
}

/* A worker that cannot save an article must keep it, and has no others by which to judge it. */
static bool is_rightly_stuck(void)
{
    return has_old_daemon() && weather_calm(OF(TROUBLE_WRITES)) < AFTERMATH &&
           books_lack_only_unstorable();
}

/* Returns false if some articles must stay pending. */
static bool drain(void)
{
    int64_t deadline = DRAIN_ROUNDS, least = INT64_MAX;
    for (int round = 0;; round++) {
        size_t first;
        stage = round % 100 < (round < 100 ? 5 : 50) ? TRICKLING : QUIET;
        if (round % 100 == 60)
            faults_pass_a_day();
        if (round % 10 == 0)
            faults_end_pauses();
        fiber_sleep(SECOND);
        int peer = find_lacking(&first);
        if (stage == QUIET && peer < 0 && count_files() == 0 && !has_old_daemon() &&
            !has_dead_journal()) {
            observer_ask();
            if (observer_count_pending() == 0)
                return true;
        }
        if (observer_count_pending() < least) {
            least = observer_count_pending();
            deadline = round + DRAIN_ROUNDS;
        }
        if (stage == QUIET && round % 100 == 99 && round > deadline) {
            if (peer >= 0 && is_rightly_stuck())
                return false;
            if (peer >= 0)
                fail("%zu never reaches %s", first, plan.peers[peer].name);
            fail("entries stay pending, or backlog files stay");
        }
    }
}

static void stop(void)
{
    stage = STOPPING;
    for (size_t i = 0; i < daemons.count; i++) {
        struct daemon *daemon = pointers_at(&daemons, i);
        daemon->socket.has_hung_up = true;
        innd_notify(daemon);
        if (plan.follows_file)
            daemon_signal(daemon, SIGTERM);
    }
    fiber_sleep(STOP_TIME);
    for (size_t i = 0; i < daemons.count; i++) {
        if (!((struct daemon *)pointers_at(&daemons, i))->has_ended)
            fail("a daemon does not stop");
    }
    if (disk_usage("journal.").files > 0)
        fail("a journal is left");
}

int64_t world_run(void)
{
    plan_pick();
    disk_faults.sync_time = plan.sync_time;
    innd_install();
    plan_configure(-1);
    innd_tend();
    fiber_start(NULL, tend, NULL);
    fiber_start(NULL, write_lines, NULL);
    observer_start();
    faults_start();

    faults_finish();
    trace("the faults have ended");
    books_end_faults();
    if (drain())
        stop();

    int64_t due = 0;
    for (size_t i = 0; i < books_count(); i++) {
        for (int peer = 0; peer < plan.peer_count; peer++)
            due += books_at(i)->accounts[peer].is_owed;
    }
    return due;
}

#include "faults.h"

#include "drops.h"
#include "fiber.h"
#include "innd.h"
#include "loop.h"
#include "remote.h"
#include "spool.h"
#include "weather.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int running;
static int64_t deadline;
static bool has_failed_syncs;

static int any_peer(void)
{
    return (int)between(0, plan.peer_count - 1);
}

/* Lets a fault last: for a moment, for some seconds, or to the end. */
static void last(enum trouble trouble, const char *what)
{
    trace("fault: %s", what);
    weather_begin(trouble);
    int64_t until =
        fiber_now() + between(0, ONE_OF(SECOND / 2, 8 * SECOND, 8 * SECOND, 2 * MINUTE));
    for (int64_t end = deadline; fiber_now() < earlier(until, deadline); end = deadline) {
        fiber_sleep(earlier(SECOND, until - fiber_now()));
        until += deadline - end; /* it lasts through a leap */
    }
    weather_end(trouble);
    trace("fault ends: %s", what);
}

/* ---- Processes ---- */

/* Most crashes land just before a change to a file. */
static struct daemon *pick_victim(void)
{
    struct daemon *daemon = daemon_pick();
    if (daemon != NULL && chance(80))
        process_await_changes(daemon->worker, (int)between(1, ONE_OF(3, 30)));
    return daemon != NULL && daemon_worker(daemon) != NULL ? daemon : NULL;
}

static void kill_worker(void)
{
    for (int times = (int)ONE_OF(1, 1, 1, 4); times > 0; times--) {
        struct daemon *daemon = pick_victim();
        if (daemon != NULL) {
            trace("fault: %d is killed", daemon->worker->pid);
            process_end(daemon->worker);
            books_note_kill();
        }
        fiber_sleep(between(0, 50 * MILLISECOND));
    }
}

static void kill_both(void)
{
    struct daemon *daemon = pick_victim();
    if (daemon == NULL)
        return;
    trace("fault: %d and its parent are killed", daemon->worker->pid);
    innd_keep_down(daemon->instance, fiber_now() + between(0, 3 * SECOND));
    innd_kill(daemon);
    books_note_kill();
}

static void cut_power(void)
{
    pick_victim();
    trace("fault: the power is cut");
    innd_cut_power();
    books_note_power_cut();
    for (int i = 0; i < plan.instances; i++)
        innd_keep_down(i, fiber_now() + ONE_OF(0, SECOND, 10 * SECOND));
}

static void flush(void)
{
    int instance = (int)between(0, plan.instances - 1);
    for (int times = (int)ONE_OF(1, 1, 3); times > 0; times--) {
        innd_flush(instance);
        fiber_sleep(between(MILLISECOND, 200 * MILLISECOND));
    }
}

static void stop(void)
{
    struct daemon *daemon = innd_daemon((int)between(0, plan.instances - 1));
    trace("fault: %d is told to stop", daemon->pid);
    weather_note(TROUBLE_HANDOVER);
    innd_keep_down(daemon->instance, fiber_now() + between(0, 5 * SECOND));
    daemon_signal(daemon, SIGTERM);
}

static void leap_by(int64_t time)
{
    trace("fault: %ld hours pass", (long)(time / HOUR));
    deadline += time;
    books_note_leap();
    weather_leap(time);
    fiber_leap(time);
    weather_note(TROUBLE_LEAP);
}

static void leap(void)
{
    leap_by(between(HOUR, 30 * DAY));
}

void faults_pass_a_day(void)
{
    leap_by(DAY);
}

/* ---- The disk and the spool ---- */

static void fill_disk(void)
{
    disk_faults.is_full = true;
    disk_faults.capacity = chance(50) ? 0 : disk_usage("").bytes + between(0, 5000);
    disk_faults.has_no_inodes = chance(10) && disk_usage("outfeed.claims").files > 0;

    /* Workers that cannot even make an empty file know nothing of each other. */
    for (int peer = 0; peer < plan.peer_count && disk_faults.has_no_inodes; peer++)
        books_give_up_order(peer);
    last(TROUBLE_WRITES, "the disk is full");
    disk_faults.is_full = false;
}

/* Nothing ends this one. Only outfeed can make room, by sending and dropping. It cannot after a
 * failed sync, when it removes nothing more, so a seed has either this or those. */
static void shrink_disk(void)
{
    if (disk_faults.size != 0 || has_failed_syncs)
        return;
    disk_faults.size = later(disk_usage("").bytes, 20000) + between(0, 20000);
    trace("fault: the disk holds %ld bytes from now on", (long)disk_faults.size);
}

/* The next worker goes to a refuge, from which a later one takes its files over. */
static void lock_directory(void)
{
    if (plan.follows_file || plan.instances > 1)
        return;
    if (disk_refuge_usage("journal.").files > 0)
        books_note_second_refuge();
    disk_faults.is_locked = true;
    innd_flush(0);
    weather_begin(TROUBLE_HANDOVER);
    last(TROUBLE_REFUGE, "the backlog directory cannot be used");
    weather_end(TROUBLE_HANDOVER);
    disk_faults.is_locked = false;
}

static void fail_writes(void)
{
    disk_faults.failing_writes = (int)ONE_OF(3, 30);
    last(TROUBLE_WRITES, "some writes fail");
    disk_faults.failing_writes = 0;
}

static void fail_syncs(void)
{
    if (disk_faults.size != 0)
        return;
    has_failed_syncs = true;
    disk_faults.failing_syncs = (int)ONE_OF(20, 100);
    last(TROUBLE_SYNCS, "syncs fail");
    disk_faults.failing_syncs = 0;
}

static void slow_syncs(void)
{
    disk_faults.sync_time = ONE_OF(100 * MILLISECOND, SECOND);
    last(TROUBLE_SLOW_SYNCS, "syncs are slow");
    disk_faults.sync_time = plan.sync_time;
}

static void slow_backlog(void)
{
    disk_faults.backlog_sync_time = 4 * SECOND;
    last(TROUBLE_SLOW_BACKLOG, "syncs of the backlog are slow");
    disk_faults.backlog_sync_time = 0;
}

static void spoil_spool(void)
{
    spool_faults.unreadable = (int)ONE_OF(5, 100);
    last(TROUBLE_SPOOL, "articles cannot be read");
    spool_faults.unreadable = 0;
}

static void slow_spool(void)
{
    spool_faults.read_time = ONE_OF(5 * MILLISECOND, 50 * MILLISECOND);
    last(TROUBLE_SLOW_SPOOL, "the spool is slow");
    spool_faults.read_time = 0;
}

static void hang_spool(void)
{
    spool_faults.hanging = (int)ONE_OF(2, 20, 100);
    last(TROUBLE_SPOOL, "reads hang");
    spool_faults.hanging = 0;
}

static void cancel(void)
{
    for (int times = 0; times < 20 && books_count() > 0; times++)
        books_at(between(0, books_count() - 1))->is_gone = true;
}

static void burst(void)
{
    weather_note(TROUBLE_BURST);
    innd_write(0, (int)between(100, 1000), true);
}

/* So many lines, one at a time, that the input is read on a beat. */
static void rush(void)
{
    for (int64_t count = between(300, 900); count > 0; count--) {
        weather_note(TROUBLE_BURST);
        innd_write(0, 1, false);
        fiber_sleep(between(0, 400));
    }
}

/* ---- Peers ---- */

static void upset(int peer, enum mood mood)
{
    char what[64];
    if (remote_moods[peer] != MOOD_WELL)
        return;
    snprintf(what, sizeof what, "%s has mood %d", plan.peers[peer].name, mood);
    remote_moods[peer] = mood;
    last(TROUBLE_PEER + peer, what);
    remote_moods[peer] = MOOD_WELL;
}

static void upset_peer(void)
{
    int peer = any_peer();
    upset(peer, between(MOOD_WELL + 1, MOODS - 1));
}

static void take_peer_away(void)
{
    upset(any_peer(), MOOD_AWAY);
}

/* ---- The operator ---- */

/* Returns whether it has worked. */
static bool command_with(int instance, const char *verb, int peer, const char *arguments)
{
    char request[128];
    struct process *worker = daemon_worker(innd_daemon(instance));
    snprintf(request, sizeof request, "[\"%s\", \"%s\"%s]", verb, plan.peers[peer].name, arguments);
    trace("command: %s", request);
    json_t *reply = worker != NULL ? loop_ask(worker->loop, request) : NULL;
    bool has_worked = json_is_true(json_object_get(reply, "ok"));
    json_decref(reply);
    return has_worked;
}

static void command(int instance, const char *verb, int peer)
{
    command_with(instance, verb, peer, strcmp(verb, "pause") == 0 ? ", \"why\"" : "");
}

static void pause_peer(void)
{
    int peer = any_peer();
    weather_note(TROUBLE_PEER + peer);
    command(0, "pause", peer);
    last(TROUBLE_PEER + peer, "a pause");
    command(0, "go", peer);
}

static void retry_peer(void)
{
    int peer = any_peer();
    command((int)between(0, plan.instances - 1), chance(70) ? "flush" : "sync", peer);
}

static void drop_peer(void)
{
    int peer = any_peer(), kind = (int)between(0, 2);
    struct drop_command order = {.number = kind == 1 ? between(0, (int64_t)books_count()) : -1,
                                 .arrived_before =
                                     kind == 2 ? clock_date() - between(0, 5 * SECOND) : 0};
    char arguments[64] = "";
    if (kind == 1)
        snprintf(arguments, sizeof arguments, ", \"<%ld@sim>\"", (long)order.number);
    else if (kind == 2)
        snprintf(arguments, sizeof arguments, ", \"\", \"%ld\"", (long)order.arrived_before);
    drops_begin(peer, order);
    weather_begin(TROUBLE_PEER + peer);
    drops_end(peer, command_with(0, kind == 0 ? "drop" : "drop-some", peer, arguments));
    weather_end(TROUBLE_PEER + peer);
}

static void reload_all(void)
{
    for (size_t i = 0; i < daemons.count; i++)
        daemon_signal(pointers_at(&daemons, i), SIGHUP);
}

static void reconfigure(void)
{
    int peer = any_peer();
    int left_out = chance(plan.peers[peer].is_ordered ? 20 : 70) ? peer : -1;
    if (left_out >= 0)
        books_give_up_order(left_out); /* a worker that starts now knows nothing of it */
    plan_configure(left_out);
    reload_all();
    last(TROUBLE_CONFIG, "another configuration");
    plan_configure(-1);
    reload_all();
}

enum batch_kind {
    BATCH_OUTPUT,
    BATCH_INPUT,
    BATCH_DROPPED,
    BATCH_REFEED,
    BATCH_NNTPLINK,
    BATCH_INND,
    BATCH_KINDS,
};

static char *name_batch(enum batch_kind kind, const char *peer)
{
    static const char *const formats[BATCH_KINDS] = {
        [BATCH_OUTPUT] = BACKLOG_DIRECTORY "/%s.output",
        [BATCH_INPUT] = BACKLOG_DIRECTORY "/%s.input",
        [BATCH_DROPPED] = BACKLOG_DIRECTORY "/innfeed-dropped.%s60000",
        [BATCH_REFEED] = BACKLOG_DIRECTORY "/%s",
        [BATCH_NNTPLINK] = "/sim/outgoing/%s.60000",
        [BATCH_INND] = "/sim/outgoing/%s",
    };
    return memory_format(formats[kind], kind == BATCH_INND && !plan.follows_file && chance(50)
                                            ? daemon_site(0)
                                            : peer);
}

/* innfeed has sent the lines before the offset on the first line. No book has that one. */
static void add_innfeeds_offset(struct text *lines)
{
    static const char sent[] = "@0300000000000000000000000000FFFFFFFF@ <sent@sim>\n";
    text_format(lines, "%-9zu\n%s", 10 + strlen(sent), sent);
}

/* One that another program, or `ctloutfeed refeed`, has left. */
static void leave_batch(void)
{
    int peer = any_peer();
    enum batch_kind kind = between(0, BATCH_KINDS - 1);
    char *path = name_batch(kind, plan.peers[peer].name);
    struct text lines = {0};
    if (!plan.peers[peer].is_ordered && disk_find(BACKLOG_DIRECTORY) != NULL &&
        disk_find(path) == NULL) {
        if (kind == BATCH_INPUT)
            add_innfeeds_offset(&lines);
        const char *fields = chance(50) ? " o=1\n" : " o=1 k=1\n";
        bool has_ids = kind != BATCH_NNTPLINK || chance(50);
        for (int64_t count = ONE_OF(1, 50, 1500); count > 0; count--) {
            books_add(-1, peer, &lines);
            if (!has_ids) {
                lines.length = (size_t)(strrchr(lines.data, '<') - lines.data);
                text_add_string(&lines, "1234\n");
            }
            lines.length -= kind == BATCH_REFEED;
            text_add_string(&lines, kind == BATCH_REFEED ? fields : "");
        }
        trace("fault: %s is left, up to article %zu", path, books_count() - 1);
        weather_note(TROUBLE_PEER + peer);
        disk_put(path, text_span(&lines));
        if (strstr(path, daemon_site(0)) != NULL && chance(50))
            innd_hold_open(disk_find(path));
    }
    text_free(&lines);
    free(path);
}

/* ---- All of them ---- */

static void (*const kinds[])(void) = {
    kill_worker,    kill_both,      cut_power,   flush,          stop,         leap,
    fill_disk,      fail_writes,    fail_syncs,  slow_syncs,     slow_backlog, spoil_spool,
    slow_spool,     cancel,         burst,       upset_peer,     upset_peer,   upset_peer,
    take_peer_away, take_peer_away, pause_peer,  retry_peer,     drop_peer,    reconfigure,
    leave_batch,    hang_spool,     shrink_disk, lock_directory, rush,
};

static void run_kind(void *argument)
{
    void (*const *kind)(void) = argument;
    int64_t period = *kind == leap || *kind == burst || *kind == rush || *kind == leave_batch
                         ? MINUTE
                         : ONE_OF(6 * SECOND, 20 * SECOND, MINUTE);
    for (;;) {
        for (int64_t left = between(0, period); left > 0 && fiber_now() < deadline; left -= SECOND)
            fiber_sleep(earlier(left, SECOND));
        if (fiber_now() >= deadline)
            break;
        (*kind)();
    }
    running--;
}

void faults_start(void)
{
    deadline = fiber_now() + plan.duration;
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (chance(plan.fault_share)) {
            running++;
            fiber_start(NULL, run_kind, (void *)&kinds[i]);
        }
    }
}

void faults_finish(void)
{
    while (running > 0 || fiber_now() < deadline) {
        fiber_sleep(100 * MILLISECOND);
        if (fiber_now() > deadline + 10 * MINUTE)
            fail("a command gets no answer");
    }
}

void faults_end_pauses(void)
{
    for (int peer = 0; peer < plan.peer_count; peer++) {
        for (int instance = 0; instance < plan.instances; instance++)
            command(instance, "go", peer);
    }
}

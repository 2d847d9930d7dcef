#include "innd.h"

#include "books.h"
#include "fiber.h"
#include "loop.h"
#include "weather.h"

#include "outfeed/inn/inn.h"
#include "outfeed/peer/context.h"

#include <stdlib.h>
#include <string.h>

#define LONGEST_HANDOVER (3 * SECOND)

/* Where a line is: by the position of its end, in a file or in all that a socket has taken. */
struct placed_line {
    size_t number;
    struct inode *file;
    int64_t end;
    struct text text;
};

static struct feed {
    struct daemon *daemon;
    int64_t down_until;
    struct inode *file;
    struct text unwritten; /* for a channel */
    struct ring waiting;   /* the numbers of those lines */
    size_t held_back;      /* of those bytes */
} feeds[INSTANCE_LIMIT];

static struct ring filed_lines;
static struct inode *overflow;

static const struct inn installation = {
    .present = true,
    .programs = {.directory = "/sim/bin", .conf = "/sim/etc/inn.conf"},
    .pathhost = "sim",
    .pathetc = "/sim/etc",
    .pathrun = "/sim/run",
    .pathlog = "/sim/log",
    .pathhttp = "/sim/log",
    .pathspool = "/sim/spool",
    .pathdb = "/sim/db",
    .patharticles = "/sim/articles",
    .pathoutgoing = "/sim/outgoing"};

bool inn_load(void)
{
    return true;
}

bool inn_reload(struct text *error)
{
    (void)error;
    return true;
}

const char *inn_load_error(void)
{
    return NULL;
}

const struct inn *inn(void)
{
    return &installation;
}

bool inn_is_host_name(struct span name)
{
    return span_is(name, "host.sim");
}

bool inn_is_at(int fd)
{
    return fd == 0 && !plan.follows_file;
}

int inn_flush_site(const char *site)
{
    fiber_sleep(between(100, 20 * MILLISECOND));
    innd_flush(strcmp(site, daemon_site(0)) != 0);
    return 0;
}

static void open_file(int instance)
{
    struct feed *feed = &feeds[instance];
    char *path = memory_format("/sim/outgoing/%s", daemon_site(instance));
    if (feed->file != NULL)
        feed->file->writers--;
    feed->file = disk_find(path) != NULL ? disk_find(path) : disk_create(path, false);
    feed->file->writers++;
    free(path);
}

void innd_install(void)
{
    static const char *const directories[] = {
        "/sim", "/sim/etc", "/sim/run", "/sim/log", "/sim/spool", "/sim/outgoing", "/sim/articles"};
    for (size_t i = 0; i < COUNT_OF(directories); i++)
        disk_create(directories[i], true);
    disk_put("/sim/etc/newsfeeds",
             span_of(plan.follows_file ? "outfeed!:!*:Tf,Wnm*:\ntwo!:!*:Tf,Wnm*:\n"
                                       : "outfeed!:!*:Tc,Wnm*:/bin/outfeed\n"
                                         "two!:!*:Tc,Wnm*:/bin/outfeed --instance two!\n"));
    for (int i = 0; i < plan.instances && plan.follows_file; i++)
        open_file(i);
}

struct daemon *innd_daemon(int instance)
{
    return feeds[instance].daemon;
}

void innd_notify(const struct daemon *daemon)
{
    if (daemon != NULL && daemon_worker(daemon) != NULL)
        loop_notify_input(daemon->worker->loop);
}

static void write_to_channel(struct feed *feed)
{
    struct channel_socket *socket = &feed->daemon->socket;
    size_t size =
        smaller(feed->unwritten.length - feed->held_back, plan.socket_size - socket->bytes.length);
    if (size == 0 || socket->is_shut || feed->daemon->has_ended)
        return;
    for (struct span rest = {feed->unwritten.data, size}, line; rest.length > 0;) {
        size_t number = *(size_t *)ring_at(&feed->waiting, 0, sizeof number);
        if (!span_line(&rest, &line)) {
            books_at(number)->is_split = true;
            rest.length = 0;
        } else {
            ring_pop(&feed->waiting, sizeof number);
        }
        *(struct placed_line *)ring_push(&feed->daemon->lines,
                                         sizeof(struct placed_line)) = (struct placed_line){
            number, NULL, (int64_t)(socket->consumed + socket->bytes.length + size - rest.length)};
    }
    text_add(&socket->bytes, feed->unwritten.data, size);
    text_drop(&feed->unwritten, size);
    innd_notify(feed->daemon);
}

void innd_write(int instance, int count, bool may_hold_back)
{
    struct feed *feed = &feeds[instance];
    for (; count > 0; count--) {
        struct text line = {0};
        size_t number = books_add(instance, -1, &line);
        trace("innd writes %.*s", (int)line.length - 1, line.data);
        if (plan.follows_file) {
            disk_write(feed->file, text_span(&line), feed->file->data.length);
            *(struct placed_line *)ring_push(&filed_lines, sizeof(struct placed_line)) =
                (struct placed_line){number, feed->file, (int64_t)feed->file->data.length, line};
            continue;
        }
        *(size_t *)ring_push(&feed->waiting, sizeof number) = number;
        text_add(&feed->unwritten, line.data, line.length);
        feed->held_back = may_hold_back && chance(5) ? between(1, line.length - 1) : 0;
        text_free(&line);
    }
    if (plan.follows_file)
        innd_notify(feed->daemon);
    else
        write_to_channel(feed);
}

void innd_hold_open(struct inode *file)
{
    if (overflow != NULL)
        overflow->writers--;
    overflow = file;
    if (overflow != NULL)
        overflow->writers++;
}

/* The new process starts before the old one's input ends. */
void innd_flush(int instance)
{
    struct feed *feed = &feeds[instance];
    struct daemon *old = feed->daemon;
    trace("innd flushes %s", daemon_site(instance));
    if (instance == 0)
        innd_hold_open(NULL);
    if (plan.follows_file) {
        open_file(instance);
    } else {
        weather_note(TROUBLE_HANDOVER);
        if (daemon_worker(old) != NULL && old->worker->sync_failed != 0)
            books_note_failed_sync(old->worker->sync_failed);
        feed->daemon = daemon_start(instance);
        old->socket.has_hung_up = true;
    }
    innd_notify(old);
}

void innd_keep_down(int instance, int64_t until)
{
    feeds[instance].down_until = until;
}

/* The old worker gives what is in flight a second, and then needs a few commits. */
static void check_handover(const struct daemon *old)
{
    const struct process *worker = daemon_worker(old),
                         *next = daemon_worker(feeds[old->instance].daemon);
    if (worker == NULL || next == NULL || worker == next)
        return;
    int64_t time = fiber_now() - later(worker->started, next->started);
    if (worker->started != 0 && next->started != 0 && time > LONGEST_HANDOVER &&
        weather_calm(OF_MACHINE & ~OF(TROUBLE_HANDOVER) & ~OF(TROUBLE_BURST)) > time + AFTERMATH)
        fail("worker %d has not handed over after %.1f s", worker->pid, (double)time / SECOND);
}

void innd_tend(void)
{
    for (size_t i = 0; i < daemons.count; i++) {
        const struct daemon *daemon = pointers_at(&daemons, i);
        check_handover(daemon);
        if (!daemon->has_ended && daemon != feeds[daemon->instance].daemon)
            weather_note(TROUBLE_HANDOVER);
        if (!daemon->has_ended && daemon != feeds[daemon->instance].daemon &&
            fiber_now() >= feeds[daemon->instance].daemon->started + PREDECESSOR_PATIENCE)
            books_note_lost_patience();
    }
    for (int i = 0; i < plan.instances; i++) {
        struct feed *feed = &feeds[i];
        bool has_none = feed->daemon == NULL || feed->daemon->has_ended;
        if (has_none || feed->daemon->is_stopping)
            weather_note(TROUBLE_HANDOVER);
        if (has_none && (!plan.follows_file || fiber_now() >= feed->down_until))
            feed->daemon = daemon_start(i);
        if (!plan.follows_file)
            write_to_channel(feed);
    }
}

void innd_kill(struct daemon *daemon)
{
    struct feed *feed = &feeds[daemon->instance];
    daemon_kill(daemon);
    while (daemon->lines.count > 0) {
        const struct placed_line *line = ring_pop(&daemon->lines, sizeof *line);
        books_at(line->number)->may_be_lost |= line->end > daemon->socket.consumed;
    }
    if (daemon != feed->daemon)
        return;
    while (feed->waiting.count > 0)
        books_at(*(size_t *)ring_pop(&feed->waiting, sizeof(size_t)))->may_be_lost = true;
    text_clear(&feed->unwritten);
    feed->held_back = 0;
}

void innd_cut_power(void)
{
    for (size_t i = 0; i < daemons.count; i++)
        innd_kill(pointers_at(&daemons, i));
    for (int i = 0; i < plan.instances && !plan.follows_file; i++)
        innd_kill(feeds[i].daemon);
    innd_hold_open(NULL);
    disk_cut_power();
    process_reboot();
    while (filed_lines.count > 0) {
        struct placed_line *line = ring_pop(&filed_lines, sizeof *line);
        books_at(line->number)->may_be_lost |=
            line->end > (int64_t)line->file->data.length ||
            memcmp(line->file->data.data + line->end - line->text.length, line->text.data,
                   line->text.length) != 0;
        text_free(&line->text);
    }
    for (int i = 0; i < plan.instances && plan.follows_file; i++)
        open_file(i);
}

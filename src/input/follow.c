/* Rotation keeps no state but the names on disk, so it can be killed at any step: while
 * PATH.outfeed exists, that is the file to read, and it goes once its writer has let go and all of
 * it is safe. */
#include "outfeed/input/follow.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/file_watch.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/poll.h"
#include "outfeed/input/flush.h"
#include "outfeed/input/gathering.h"
#include "outfeed/input/reader.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define CLAIM_KIND "follow"

#define FAST_POLL (100 * MILLISECOND)
#define TRIAL_POLL (2 * MILLISECOND)
#define FLUSH_RETRY (2 * SECOND)
#define CLAIM_RETRY (250 * MILLISECOND)

enum flush {
    FLUSH_WANTED,
    FLUSH_ASKED,
    FLUSH_DONE,
};

struct follow {
    struct input input;
    struct reader reader;
    enum follow_rule rule;
    char *path, *aside, *directory, *site;
    char *name; /* of its claim and checkpoint */

    struct timer *timer;
    struct poller *poller;
    struct file_watch *watch;
    struct gathering gathering;
    bool is_watched;

    bool first_open;
    bool reading_aside;
    bool removing; /* the aside file that was last read */
    enum flush flush;
    int64_t next_flush;
    bool closed;
};

/* A log may have been rotated while we were away. */
static bool open_rotated(struct follow *follow)
{
    char *old = path_join(follow->directory, "OLD");
    bool found = reader_open_lost(&follow->reader, follow->directory) ||
                 reader_open_lost(&follow->reader, old);
    free(old);
    return found;
}

static bool open_file(struct follow *follow)
{
    int result = -ENOENT;
    if (follow->rule == FOLLOW_PASSIVE && follow->first_open)
        result = open_rotated(follow) ? 0 : -ENOENT;
    else if (follow->rule != FOLLOW_PASSIVE && !follow->removing)
        result = reader_open(&follow->reader, follow->aside);
    follow->reading_aside = result == 0 && follow->rule != FOLLOW_PASSIVE;
    if (result == -ENOENT)
        result = reader_open(&follow->reader, follow->path);

    follow->input.trouble = result == 0 ? NULL : strerror(-result);
    if (result == 0) {
        follow->is_watched = file_watch_follow(follow->watch, follow->reader.lines.fd);
        follow->flush = FLUSH_WANTED;
    } else if (result != -ENOENT || follow->first_open) {
        log_trouble(follow->path, "cannot open it: %s; waiting for it", strerror(-result));
    }
    follow->first_open &= result != 0 && result != -ENOENT;
    return result == 0;
}

/* An innd that is down, or no longer has the site, has let go as well. */
static void on_flushed(void *owner, int result)
{
    struct follow *follow = owner;
    bool done = result == 0 || result == -ESRCH || result == -ENOENT || result == -ECONNREFUSED;
    if (result != 0)
        log_trouble(follow->site, "cannot have innd flush it: %s; nothing is lost",
                    result == -ESRCH ? "it has no such site"
                    : done           ? "it is not running"
                                     : strerror(-result));
    if (follow->flush == FLUSH_ASKED)
        follow->flush = done ? FLUSH_DONE : FLUSH_WANTED;
    timer_advance(follow->timer, 0);
}

static void ask_for_flush(struct follow *follow)
{
    if (follow->flush == FLUSH_ASKED || clock_now() < follow->next_flush)
        return;
    follow->flush = FLUSH_ASKED;
    follow->next_flush = clock_now() + FLUSH_RETRY;
    flush_site(follow->site, on_flushed, follow);
}

/* Whether the open file will grow no more. */
static bool is_released(struct follow *follow)
{
    int fd = follow->reader.lines.fd;
    if (file_is_named(fd, AT_FDCWD, follow->path))
        return false;
    bool succeeded = access(follow->path, F_OK) == 0 || follow->flush == FLUSH_DONE;
    if (succeeded && !file_has_writer(fd))
        return true;
    if (follow->rule == FOLLOW_FLUSHING)
        ask_for_flush(follow);
    return false;
}

static void on_removed(void *owner, bool done)
{
    struct follow *follow = owner;
    follow->removing = !done;
    timer_advance(follow->timer, 0);
}

static void finish_file(struct follow *follow)
{
    struct commit *receipts = fanout_receipts(follow->reader.route.fanout);
    reader_close(&follow->reader);
    if (!follow->reading_aside)
        return;
    follow->removing = true;
    commit_unlink(receipts, AT_FDCWD, follow->aside);
    commit_notify(receipts, on_removed, follow);
    store_hurry(follow->reader.store);
}

static bool rotate(struct follow *follow)
{
    const struct reader *reader = &follow->reader;
    if (follow->rule == FOLLOW_PASSIVE || follow->reading_aside || follow->removing ||
        reader->lines.offset < fanout_settings(reader->route.fanout)->follow_rotate_size ||
        !file_is_named(reader->lines.fd, AT_FDCWD, follow->path))
        return false;
    int result = file_move(AT_FDCWD, follow->path, AT_FDCWD, follow->aside);
    if (result < 0)
        log_trouble(follow->path, "cannot rename it: %s; it goes on growing", strerror(-result));
    follow->reading_aside = result == 0;
    follow->next_flush = 0;
    return result == 0;
}

/* Returns how long it can be until the next step; NEVER if the watch and the polls will do. */
static int64_t step(struct follow *follow)
{
    if (!follow->reader.is_open && !store_claim(follow->reader.store, CLAIM_KIND, follow->name)) {
        follow->input.trouble = "another outfeed follows it";
        log_trouble(follow->path, "%s; waiting for that one to end", follow->input.trouble);
        return CLAIM_RETRY;
    }
    if (!follow->reader.is_open && !open_file(follow))
        return NEVER;

    if (follow->rule != FOLLOW_PASSIVE && fanout_awaits_trial(follow->reader.route.fanout))
        return TRIAL_POLL;
    if (!fanout_has_room(follow->reader.route.fanout))
        return FAST_POLL;

    /* In this order: what is read after the writer has gone is all that there will be. */
    bool released = is_released(follow);
    enum reader_progress progress = reader_pump(&follow->reader, released);
    reader_add_checkpoint(&follow->reader, fanout_receipts(follow->reader.route.fanout));
    if (progress == READER_AT_END && released)
        finish_file(follow);
    if (rotate(follow) || progress == READER_MORE || (progress == READER_AT_END && released))
        return 0;
    return progress == READER_BLOCKED || !follow->is_watched || follow->flush == FLUSH_DONE
               ? FAST_POLL
               : NEVER;
}

static void on_timer(void *owner)
{
    struct follow *follow = owner;
    if (follow->closed)
        return;
    int64_t began = clock_now(), wait = step(follow);
    int64_t next_look = gathering_next_look(&follow->gathering, follow->reader.route.fanout, began);
    file_watch_pause(follow->watch, next_look != 0);
    int64_t next_step = wait == NEVER ? NEVER : clock_now() + wait;
    timer_set(follow->timer, next_look != 0 && wait > 0 ? next_look : next_step);
}

static void refresh_follow(struct input *input)
{
    timer_advance(CONTAINER_OF(input, struct follow, input)->timer, 0);
}

/* A file that is ours keeps its lines for the next start. One that others rotate may not. */
static bool close_follow(struct input *input, bool for_good)
{
    struct follow *follow = CONTAINER_OF(input, struct follow, input);
    follow->closed =
        follow->closed || !for_good || follow->rule != FOLLOW_PASSIVE || step(follow) > 0;
    return follow->closed;
}

static void free_follow(struct input *input)
{
    struct follow *follow = CONTAINER_OF(input, struct follow, input);
    file_watch_free(follow->watch);
    timer_free(follow->timer);
    poller_free(follow->poller);
    reader_free(&follow->reader);
    free(follow->path);
    free(follow->aside);
    free(follow->directory);
    free(follow->site);
    free(follow->name);
    free(follow);
}

/* Several nntplinks may read one log or funnel file, each for its own peer. */
static char *name_of(const char *path, const char *peer)
{
    return peer != NULL ? memory_format("%s %s", path, peer) : memory_string(path);
}

bool follow_claim(struct store *store, const char *path, const char *peer)
{
    char *name = name_of(path, peer);
    bool is_ours = store_claim(store, CLAIM_KIND, name);
    free(name);
    return is_ours;
}

struct input *follow_start(struct route route, const char *path, enum follow_rule rule,
                           const char *site)
{
    struct follow *follow = memory_zeroed(sizeof *follow);
    *follow = (struct follow){
        .input = {.refresh = refresh_follow, .close = close_follow, .free = free_follow},
        .rule = rule,
        .path = memory_string(path),
        .aside = memory_format("%s" FOLLOW_ASIDE_SUFFIX, path),
        .directory = path_directory(path),
        .site = site != NULL ? memory_string(site) : NULL,
        .timer = timer_new(on_timer, follow),
        .poller = poller_new(on_timer, follow),
        .first_open = true,
    };

    follow->name = name_of(path, rule == FOLLOW_PASSIVE ? route.peer : NULL);
    route.origin.name = follow->path;
    reader_init(&follow->reader, fanout_store(route.fanout), route, follow->name);
    follow->watch = file_watch_new(follow->directory, on_timer, follow);
    timer_set(follow->timer, 0);
    return &follow->input;
}

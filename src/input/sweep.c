#include "outfeed/input/sweep.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/feed/keeper.h"
#include "outfeed/feed/peer.h"
#include "outfeed/input/import.h"
#include "outfeed/input/outgoing.h"
#include "outfeed/queue/dead_journal.h"
#include "outfeed/queue/leftover.h"
#include "outfeed/queue/split_line.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define JOIN_CLAIM "seam"
#define FLUSH_INTERVAL MINUTE
#define SHORTEST_PERIOD (100 * MILLISECOND)

/* Our own files are looked for this often, whatever backlog-newfile-period says. So are all files
 * at first, since an innfeed that we replace leaves its own as it ends. */
#define OWN_PERIOD (2 * SECOND)
#define EAGER_TIME (10 * MINUTE)

struct sweep {
    struct master *master;
    const struct role *role;
    struct timer *timer;
    int64_t next_leftovers; /* 0 straight after an import, as more may be waiting */
    int64_t next_flush;
    bool stopped;

    struct import *import; /* one at a time */
    struct text
        imported; /* since the last regular look; one that won't go is not read again at once */
    bool joining, half_line_waits;

    struct newsfeeds *newsfeeds;
    struct timespec newsfeeds_changed;
    enum leftover_kind kind; /* being looked for in the backlog directory */
};

static void on_imported(void *owner, bool removed)
{
    struct sweep *sweep = owner;
    sweep->import = NULL;
    if (removed && !sweep->stopped) {
        sweep->next_leftovers = 0;
        timer_advance(sweep->timer, 0);
    }
}

/* Notes that the source is about to be imported, unless it has just been. */
static bool may_import(struct sweep *sweep, const char *name)
{
    char *line = memory_format("\n%s\n", name);
    bool fresh = sweep->import == NULL && strstr(text_span(&sweep->imported).data, line) == NULL;
    if (fresh)
        text_add_string(&sweep->imported, line);
    free(line);
    return fresh;
}

static void find_journal(struct sweep *sweep)
{
    struct text ids = {0};
    dead_journal_list(sweep->master->store, &ids);
    for (struct span rest = text_span(&ids), line; span_line(&rest, &line);) {
        char *id = memory_substring(line.data, line.length);
        if (may_import(sweep, id))
            sweep->import = import_journal(sweep->master, id, on_imported, sweep);
        free(id);
    }
    text_free(&ids);
}

/* One peer's batch becomes backlog by a rename, however large it is. Others are read through. */
static void take_batch(void *owner, const char *path, struct peer *peer)
{
    struct sweep *sweep = owner;
    int result = peer != NULL ? backlog_adopt(peer->backlog, AT_FDCWD, path) : -EXDEV;
    struct route route = {sweep->master, peer != NULL ? ROUTE_SOLE : ROUTE_CHANNEL,
                          peer != NULL ? peer->name : NULL};
    if (result == 0) {
        log_notice("%s grabbing external tape file %s", peer->name, path);
        peer_wake(peer, 0);
    } else if (result != -EXDEV && result != -ENOENT) {
        log_trouble(path, "cannot take it now: %s; trying again later", strerror(-result));
    } else if (result == -EXDEV && may_import(sweep, path)) {
        sweep->import = import_file(route, path, on_imported, sweep);
    }
}

static void visit_innfeed_file(void *owner, const char *name)
{
    struct sweep *sweep = owner;
    struct store *store = sweep->master->store;
    struct peer *peer = NULL;
    struct span stem;
    if (sweep->kind != LEFTOVER_BY_HAND || sweep->role->sole_peer != NULL ||
        !leftover_is_dropped_file(store->directory, name)) {
        if (!leftover_match(name, sweep->kind, &stem))
            return;
        bool may_add = sweep->kind != LEFTOVER_BY_HAND && sweep->master->settings->dynamic_peers;
        peer = may_add ? master_find_or_add(sweep->master, stem) : master_find(sweep->master, stem);
        if (peer == NULL || !peer_is_configured(peer) ||
            leftover_is_locked(store->directory, peer->name))
            return;
    }
    char *path = path_join(store->path, name);
    if (leftover_examine(AT_FDCWD, path) == LEFTOVER_READY)
        take_batch(sweep, path, peer);
    free(path);
}

static void refresh_newsfeeds(struct sweep *sweep)
{
    struct stat status = {0};
    if (sweep->newsfeeds != NULL && sweep->newsfeeds->readable &&
        stat(sweep->newsfeeds->path, &status) == 0 && S_ISREG(status.st_mode) &&
        memcmp(&status.st_ctim, &sweep->newsfeeds_changed, sizeof status.st_ctim) == 0)
        return;
    newsfeeds_free(sweep->newsfeeds);
    sweep->newsfeeds = sites_load();
    sweep->newsfeeds_changed = status.st_ctim;
}

static void find_leftovers(struct sweep *sweep, int64_t now)
{
    struct master *master = sweep->master;
    for (sweep->kind = LEFTOVER_BY_HAND; sweep->kind <= LEFTOVER_INPUT; sweep->kind++)
        file_list(master->store->directory, visit_innfeed_file, sweep);
    refresh_newsfeeds(sweep);
    if (outgoing_sweep(master, sweep->role, sweep->newsfeeds, now >= sweep->next_flush, take_batch,
                       sweep))
        sweep->next_flush = now + FLUSH_INTERVAL;
}

static void on_joined(void *owner, bool done)
{
    struct sweep *sweep = owner;
    sweep->joining = !done;
    store_unclaim(sweep->master->store, JOIN_CLAIM, "");
}

static bool looks_whole(const void *route, struct span text)
{
    return route_ends_whole(route, text);
}

/* Returns whether half a line is waiting. */
static bool join_lines(struct sweep *sweep, int64_t now)
{
    struct master *master = sweep->master;
    const char *sole_peer = sweep->role->sole_peer;
    if (sweep->joining || !master_has_room(master) || !store_claim(master->store, JOIN_CLAIM, ""))
        return false;

    struct route route = {master, sole_peer != NULL ? ROUTE_SOLE : ROUTE_CHANNEL, sole_peer, NULL,
                          "a split line"};
    struct text lines = {0};
    struct commit removals = {0};
    bool waiting = split_line_join((struct split_lines){master->store, sole_peer}, looks_whole,
                                   &route, &lines, &removals);
    for (struct span rest = text_span(&lines), line; span_line(&rest, &line);)
        route_line(&route, line, now);
    master_flush(master);
    text_free(&lines);

    sweep->joining = removals.steps.count > 0;
    if (sweep->joining) {
        commit_notify(&removals, on_joined, sweep);
        commit_merge(keeper_receipts(master->keeper), &removals);
    } else {
        store_unclaim(master->store, JOIN_CLAIM, "");
    }
    return waiting;
}

static void look(void *owner)
{
    struct sweep *sweep = owner;
    struct master *master = sweep->master;
    int64_t now = clock_now(), period = master->settings->backlog_newfile_period;
    if (period < SHORTEST_PERIOD)
        period = SHORTEST_PERIOD;
    int64_t own_period = period < OWN_PERIOD ? period : OWN_PERIOD;
    if (sweep->next_leftovers > 0)
        text_clear(&sweep->imported);

    master_scan(master);
    find_journal(sweep);
    if (now >= sweep->next_leftovers) {
        find_leftovers(sweep, now);
        sweep->next_leftovers =
            now + (now < master->started + EAGER_TIME ? own_period : period) - SHORTEST_PERIOD / 2;
    }
    sweep->half_line_waits = join_lines(sweep, now);
    timer_set(sweep->timer, now + own_period);
}

struct sweep *sweep_start(struct master *master, const struct role *role)
{
    struct sweep *sweep = memory_zeroed(sizeof *sweep);
    *sweep = (struct sweep){master, role, timer_new(look, sweep)};

    /* Each is removed before anything is sent, so that a run of crashes cannot multiply its lines.
     */
    for (find_journal(sweep); sweep->import != NULL; find_journal(sweep)) {
        import_hurry(sweep->import);
        keeper_commit_now(master->keeper, false);
        if (sweep->import != NULL)
            break;
    }
    look(sweep);
    return sweep;
}

void sweep_set_role(struct sweep *sweep, const struct role *role)
{
    sweep->role = role;
}

void sweep_now(struct sweep *sweep)
{
    sweep->next_leftovers = clock_now();
    if (!sweep->stopped)
        look(sweep);
}

bool sweep_is_busy(const struct sweep *sweep)
{
    return sweep->import != NULL || sweep->half_line_waits || sweep->next_leftovers == 0;
}

void sweep_stop(struct sweep *sweep)
{
    sweep->stopped = true;
    timer_set(sweep->timer, NEVER);
    if (sweep->import != NULL)
        import_cancel(sweep->import);
}

void sweep_free(struct sweep *sweep)
{
    if (sweep == NULL)
        return;
    timer_free(sweep->timer);
    newsfeeds_free(sweep->newsfeeds);
    text_free(&sweep->imported);
    free(sweep);
}

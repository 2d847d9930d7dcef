#include "outfeed/master/master.h"

#include "outfeed/base/log.h"
#include "outfeed/base/system.h"
#include "outfeed/master/room.h"
#include "outfeed/spool/cache.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    SEGMENT_SIZE = 4 * 1024 * 1024,
    BACKLOG_LINE_SIZE = 400,
};

struct master {
    struct peer_services services;
    struct ring awake;
    struct roster *roster;
    struct committer *committer;
    struct fanout *fanout;
};

struct master *master_new(const struct master_setup *setup, struct settings *settings)
{
    struct master *master = memory_zeroed(sizeof *master);
    const struct peer_services *services = &master->services;
    master->services = (struct peer_services){
        .store = setup->store,
        .journal = journal_new(setup->store, &setup->writer, SEGMENT_SIZE),
        .loader = loader_new(setup->crash_record),
        .recorder = recorder_new(setup->store, setup->instance),
        .awake = &master->awake,
        .started = clock_now(),
        .input_is_kept = setup->replay == REPLAY_CERTAIN,
        .is_in_refuge = setup->is_in_refuge,
    };
    master->roster = roster_new(services, setup->only_configured);
    master->committer = committer_new(services, master->roster);
    master->fanout =
        fanout_new(services, master->roster, master->committer, setup->replay != REPLAY_NOTHING);
    master_configure(master, settings);
    return master;
}

void master_configure(struct master *master, struct settings *settings)
{
    master->services.settings = settings;
    recorder_set_limit(master->services.recorder, settings->record_size);
    roster_configure(master->roster, settings);
}

void master_enter(struct master *master, enum phase phase)
{
    master->services.phase = phase;
    for (size_t i = 0; i < roster_count(master->roster); i++)
        peer_enter_phase(roster_at(master->roster, i));
}

void master_start(struct master *master, bool all_connections)
{
    master->services.all_connections = all_connections;
    if (master->services.phase == PHASE_STARTING)
        master_enter(master, PHASE_RUNNING);
}

void master_set_order_known(struct master *master, bool is_known)
{
    bool is_news = is_known && !master->services.order_is_known;
    master->services.order_is_known = is_known;
    for (size_t i = 0; is_news && i < roster_count(master->roster); i++) {
        if (peer_is_ordered(roster_at(master->roster, i)))
            peer_wake(roster_at(master->roster, i));
    }
}

void master_set_predecessor(struct master *master, bool is_there)
{
    if (is_there)
        recorder_expect_news(master->services.recorder);
    if (!is_there || master->services.predecessor_since == 0)
        master->services.predecessor_since = is_there ? clock_now() : 0;
}

void master_set_yielding(struct master *master, bool yields)
{
    master->services.yields = yields;
    for (size_t i = 0; yields && i < roster_count(master->roster); i++)
        peer_yield(roster_at(master->roster, i));
}

bool master_must_save(const struct master *master)
{
    return committer_has_unsaved(master->committer) || fanout_is_full(master->fanout);
}

uint64_t master_write_record(struct master *master)
{
    for (size_t i = 0; i < roster_awake_count(master->roster); i++)
        peer_report(roster_awake_at(master->roster, i), clock_now());
    return recorder_write(master->services.recorder, true);
}

static bool is_lagging(const struct peer_snapshot *peer)
{
    return !peer_state_is_up(peer->state) ||
           (peer->pending.count > 0 &&
            clock_now() - peer->pending.oldest > MINUTE + peer->settings->delay);
}

bool master_has_lagging_peer(struct master *master)
{
    for (size_t i = 0; i < roster_awake_count(master->roster); i++) {
        struct peer_snapshot peer = peer_snapshot(roster_awake_at(master->roster, i));
        if (is_lagging(&peer))
            return true;
    }
    return false;
}

void master_log_backlog(struct master *master)
{
    struct text line = {0};
    size_t count = roster_awake_count(master->roster);
    for (size_t i = 0; i < count; i++) {
        struct peer_snapshot peer = peer_snapshot(roster_awake_at(master->roster, i));
        int64_t age = clock_now() - peer.pending.oldest;
        if (peer.pending.count > 0 && is_lagging(&peer))
            text_format(&line, "; %s %" PRId64 " (%s, %.1f hours)", peer.name, peer.pending.count,
                        peer_state_name(peer.state), (double)later(age, 0) / HOUR);
        if (line.length > BACKLOG_LINE_SIZE || (line.length > 0 && i + 1 == count)) {
            log_notice("backlog: %s", line.data + 2);
            text_clear(&line);
        }
    }
    text_free(&line);
}

void master_log_end(struct master *master)
{
    struct counts total = {0};
    for (size_t i = 0; i < roster_count(master->roster); i++) {
        struct peer *peer = roster_at(master->roster, i);
        peer_log_end(peer);
        for (int count = 0; count < COUNT_KINDS; count++)
            total.of[count] += peer_counts(peer)->of[count];
    }
    statistics_log_global("ME", clock_now() - master->services.started, &total);
}

bool master_free(struct master *master)
{
    committer_finish(master->committer);
    if (master->services.store->sync_error != 0)
        committer_roll_back(master->committer, master->services.input_is_kept);
    committer_free(master->committer);
    fanout_free(master->fanout);
    roster_free(master->roster);
    bool threads_ended = loader_free(master->services.loader);
    backlog_finish_tasks();
    recorder_free(master->services.recorder);
    journal_free(master->services.journal);
    ring_free(&master->awake);
    free(master);
    return threads_ended;
}

const struct peer_services *master_services(const struct master *master)
{
    return &master->services;
}

struct roster *master_roster(const struct master *master)
{
    return master->roster;
}

struct fanout *master_fanout(const struct master *master)
{
    return master->fanout;
}

struct committer *master_committer(const struct master *master)
{
    return master->committer;
}

struct master_snapshot master_snapshot(const struct master *master)
{
    return (struct master_snapshot){
        .started = master->services.started,
        .lines = fanout_lines(master->fanout),
        .malformed = fanout_malformed(master->fanout),
        .directory = master->services.store->path,
        .disk_error = store_error(master->services.store),
        .disk_free = system_space(master->services.store->directory).free,
        .has_unsaved = committer_has_unsaved(master->committer),
        .queue_memory = room_used(master->roster),
        .article_memory = cache_size(),
        .loader = master->services.loader,
    };
}

#include "outfeed/daemon/progress.h"

bool progress_show(struct progress *progress, const struct master *master)
{
    const struct roster *roster = master_roster(master);
    int64_t settled = 0, pending = 0;
    for (size_t i = 0; i < roster_count(roster); i++) {
        struct peer_snapshot peer = peer_snapshot(roster_at(roster, i));
        settled += counts_settled(peer.counts);
        pending += peer_state_is_held(peer.state) ? 0 : peer.pending.count;
    }
    meter_show(&progress->meter, "the backlog", settled, settled + pending);
    return progress->meter.is_on;
}

int64_t progress_idle_time(struct progress *progress, const struct master *master, int64_t now)
{
    const struct roster *roster = master_roster(master);
    int64_t activity = master_snapshot(master).lines, held = 0;
    for (size_t i = 0; i < roster_count(roster); i++) {
        struct peer_snapshot peer = peer_snapshot(roster_at(roster, i));
        activity += counts_settled(peer.counts);
        held += peer_state_is_up(peer.state) ? peer.pending.count : 0;
    }
    if (activity != progress->activity || held > 0)
        progress->last_active = now;
    progress->activity = activity;
    return now - progress->last_active;
}

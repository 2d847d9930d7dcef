#include "outfeed/daemon/notify.h"

#include "outfeed/base/clock.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

#ifdef HAVE_LIBSYSTEMD
#include <systemd/sd-daemon.h>

int64_t notify_watchdog_period(void)
{
    uint64_t period;
    return sd_watchdog_enabled(0, &period) > 0 ? (int64_t)period / 3 : 0;
}

void notify_send(const char *message)
{
    sd_notify(0, message);
}
#else
int64_t notify_watchdog_period(void)
{
    return 0;
}

void notify_send(const char *message)
{
    (void)message;
}
#endif

void notify_reloading(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    char *message = memory_format("RELOADING=1\nMONOTONIC_USEC=%" PRId64,
                                  now.tv_sec * SECOND + now.tv_nsec / 1000);
    notify_send(message);
    free(message);
}

void notify_status(const struct master *master)
{
    if (getenv("NOTIFY_SOCKET") == NULL)
        return;
    /* Among thousands of peers, the walk is what an idle daemon would spend its time on. */
    static int64_t next_walk;
    const struct roster *roster = master_roster(master);
    if (clock_now() < next_walk) {
        notify_send("WATCHDOG=1");
        return;
    }
    next_walk = clock_now() + (int64_t)roster_count(roster) * MILLISECOND;

    int64_t peers = 0, down = 0, pending = 0, accepted = 0;
    for (; peers < (int64_t)roster_count(roster); peers++) {
        struct peer_snapshot peer = peer_snapshot(roster_at(roster, (size_t)peers));
        down += peer.state == PEER_DOWN;
        pending += peer.pending.count;
        accepted += peer.counts->of[COUNT_ACCEPTED];
    }
    char *message = memory_format("WATCHDOG=1\nSTATUS=%" PRId64 " peers, %" PRId64 " down, %" PRId64
                                  " articles pending, %" PRId64 " accepted",
                                  peers, down, pending, accepted);
    notify_send(message);
    free(message);
}

/* What a seed has picked: the settings, the load, and the kinds of fault. */
#ifndef SIM_PLAN_H
#define SIM_PLAN_H

#include "sim.h"

enum {
    PEER_LIMIT = 4,
    INSTANCE_LIMIT = 2,
};

#define CONFIG_PATH "/sim/etc/outfeed.conf"

/* Each 0 stands for a key that is not set. */
struct peer_plan {
    char name[2];
    bool is_ordered, feeds_backlog_first, has_no_backlog, drops_deferred, streams, posts;
    bool is_touchy; /* it always says 400 to CAPABILITIES */
    int64_t limit, delay, max_age, highwater, connections, window;
    int64_t max_rate, max_size;
    int64_t latency, service_time; /* of the link, and for each article */
    int share;                     /* percent of the lines that name it */
    int unwanted;                  /* percent that it refuses */
};

struct plan {
    bool follows_file, has_provider;
    int instances, peer_count;
    struct peer_plan peers[PEER_LIMIT];
    int64_t queue_memory, rotate_size, defer_time, response_timeout;
    int64_t duration; /* of the load, and of the faults */
    int64_t rate;     /* lines a second */
    int64_t socket_size, sync_time;
    int cached;        /* percent of the reads that need no helper thread */
    int status_period; /* seconds. A daemon that nobody wakes with questions must work too */
    int fault_share;   /* percent of the kinds of fault that occur */
};

extern struct plan plan;

void plan_pick(void);

/* Writes the configuration: without one peer, or with -1 whole. */
void plan_configure(int left_out);

#endif

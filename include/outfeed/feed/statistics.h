/* Figures over time: the syslog lines that innreport reads, and the rates that `status` shows. */
#ifndef OUTFEED_FEED_STATISTICS_H
#define OUTFEED_FEED_STATISTICS_H

#include "outfeed/feed/counts.h"

#include <stddef.h>

struct master;
struct peer;
struct connection;

enum {
    RATE_SAMPLES = 20, /* a tick apart */
    FULLNESS_BANDS = 6,
};

struct rate_sample {
    int64_t time, received, settled, bytes;
};

struct statistics {
    struct rate_sample samples[RATE_SAMPLES];
    size_t sample_count; /* of all time */

    /* Since the last "checkpoint" line, and since the last "final" one. */
    struct period {
        int64_t start;
        struct counts before;
        int64_t ticks, queue_sum, deferred_sum;
        int64_t fullness[FULLNESS_BANDS];
    } checkpoint, final;
};

/* Each a second, over the last ten. */
struct rates {
    double settled;
    double bytes;
    double drain; /* how much faster entries are settled than received */
};

void statistics_start(struct peer *peer, int64_t now);

/* Takes a sample, and writes the lines that are due. */
void statistics_tick(struct peer *peer, int64_t now);

/* Forgets the samples, when the past says nothing about what comes. */
void statistics_restart_rates(struct peer *peer, int64_t now);

struct rates statistics_rates(const struct peer *peer, int64_t now);

void statistics_end_connection(struct connection *connection);

/* Writes every peer's last lines, and the totals. */
void statistics_end(struct master *master);

#endif

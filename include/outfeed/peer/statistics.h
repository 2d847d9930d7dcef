/* Figures over time: the syslog lines that innreport reads, and the rates that `status` shows. */
#ifndef OUTFEED_PEER_STATISTICS_H
#define OUTFEED_PEER_STATISTICS_H

#include "outfeed/peer/ledger.h"

enum {
    RATE_SAMPLES = 22, /* at most one for each TICK_TIME */
    FULLNESS_BANDS = 6,
};

struct rate_sample {
    int64_t time, received, settled, bytes;
};

/* Other files use none of these fields. */
struct statistics {
    const struct ledger *ledger;
    struct rate_sample samples[RATE_SAMPLES];
    size_t sample_count; /* of all time */
    int64_t last_tick, last_deferred;

    /* Since the last "checkpoint" line, and since the last "final" one. */
    struct period {
        int64_t start;
        struct counts before;
        int64_t ticks, queue_sum, deferred_sum;
        int64_t fullness[FULLNESS_BANDS];
    } checkpoint, final;
};

/* Rates per second, over 10 s. */
struct rates {
    double settled;
    double bytes;
    double drain; /* how much faster entries are settled than received */
};

struct queue_sample {
    int64_t live, deferred;
    bool connected;
};

void statistics_start(struct statistics *statistics, const struct ledger *ledger, int64_t now);

/* Takes a sample, and writes the lines that are due. Returns whether a checkpoint was. */
bool statistics_tick(struct statistics *statistics, struct queue_sample sample, int64_t now);

/* Call it whenever the counts may have changed, for the rates. */
void statistics_note_counts(struct statistics *statistics, int64_t now);

/* While the live queue is empty, ticks may be left out until this time. */
int64_t statistics_next_line(const struct statistics *statistics);

/* Forgets the samples, when the past says nothing about what comes. */
void statistics_restart_rates(struct statistics *statistics, int64_t now);

struct rates statistics_rates(const struct statistics *statistics, int64_t now);

/* Writes the peer's last lines. */
void statistics_end(struct statistics *statistics, int64_t now);

/* Writes a "checkpoint" or "final" line for a connection. `before` may be NULL. */
void statistics_log_connection(const char *peer, int number, const char *kind, int64_t duration,
                               const struct counts *counts, const struct counts *before);

/* Writes the "global" line of a peer, or of "ME". */
void statistics_log_global(const char *name, int64_t duration, const struct counts *counts);

#endif

#include "outfeed/feed/statistics.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/feed/connection.h"

#include <inttypes.h>
#include <string.h>

struct field {
    const char *label;
    enum count count;
};

/* In innfeed's order. Each kind of line ends somewhere in this list. */
static const struct field fields[] = {
    {"offered", COUNT_OFFERED},           {"accepted", COUNT_ACCEPTED},
    {"refused", COUNT_REFUSED},           {"rejected", COUNT_REJECTED},
    {"missing", COUNT_MISSING},           {"accsize", COUNT_ACCEPTED_BYTES},
    {"rejsize", COUNT_REJECTED_BYTES},    {"spooled", COUNT_SPOOLED},
    {"on_close", COUNT_SPOOLED_ON_CLOSE}, {"unspooled", COUNT_UNSPOOLED},
    {"deferred", COUNT_DEFERRED},
};

#define BIT(count) (1U << (count))
#define NOT_IN_GLOBAL (BIT(COUNT_SPOOLED_ON_CLOSE) | BIT(COUNT_DEFERRED))
#define NOT_IN_CONNECTION \
    (NOT_IN_GLOBAL | BIT(COUNT_MISSING) | BIT(COUNT_SPOOLED) | BIT(COUNT_UNSPOOLED))

static const struct counts nothing;

static void add_fields(struct text *line, int64_t duration, const struct counts *counts,
                       const struct counts *before, unsigned left_out)
{
    text_format(line, "seconds %" PRId64, (duration + SECOND / 2) / SECOND);
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        enum count count = fields[i].count;
        if ((left_out & BIT(count)) == 0)
            text_format(line, " %s %" PRId64, fields[i].label,
                        counts->of[count] - before->of[count]);
    }
}

static void log_connection(const struct connection *connection, const char *kind, int64_t duration,
                           const struct counts *before)
{
    struct text line = {0};
    add_fields(&line, duration, &connection->counts, before, NOT_IN_CONNECTION);
    log_notice("%s:%d %s %s", connection->peer->name, connection->number, kind, line.data);
    text_free(&line);
}

void statistics_end_connection(struct connection *connection)
{
    const struct peer *peer = connection->peer;
    if (peer->pool.failures == 0 || counts_settled(&connection->counts) > 0)
        log_connection(connection, "final", clock_now() - connection->opened, &nothing);
}

static void log_period(const struct peer *peer, const struct period *period, const char *kind,
                       int64_t now)
{
    struct text line = {0};
    double ticks = period->ticks > 0 ? (double)period->ticks : 1;
    add_fields(&line, now - period->start, &peer->counts, &period->before, 0);
    text_format(&line, "/%.1f requeued %" PRId64 " queue %.1f/%" PRId64,
                (double)period->deferred_sum / ticks,
                peer->counts.of[COUNT_REQUEUED] - period->before.of[COUNT_REQUEUED],
                (double)period->queue_sum / ticks, peer->settings->host_queue_highwater);
    for (int band = 0; band < FULLNESS_BANDS; band++)
        text_format(&line, "%c%.0f", band == 0 ? ':' : ',',
                    100 * (double)period->fullness[band] / ticks);
    log_notice("%s %s %s", peer->name, kind, line.data);
    text_free(&line);
}

/* A peer with nothing to tell is passed over, as innfeed does. */
static void end_period(struct peer *peer, struct period *period, const char *kind, int64_t now)
{
    if (peer->pool.count > 0 || memcmp(&peer->counts, &period->before, sizeof peer->counts) != 0)
        log_period(peer, period, kind, now);
    *period = (struct period){.start = now, .before = peer->counts};
}

static void checkpoint(struct peer *peer, int64_t now)
{
    end_period(peer, &peer->statistics.checkpoint, "checkpoint", now);
    struct connection *connection;
    TAILQ_FOREACH (connection, &peer->pool.connections, link) {
        if (peer->master->settings->connection_stats)
            log_connection(connection, "checkpoint", now - connection->logged,
                           &connection->counts_logged);
        connection->logged = now;
        connection->counts_logged = connection->counts;
    }
}

static struct rate_sample sample_of(const struct peer *peer, int64_t now)
{
    const struct counts *counts = &peer->counts;
    return (struct rate_sample){now, counts->of[COUNT_RECEIVED], counts_settled(counts),
                                counts->of[COUNT_SENT_BYTES]};
}

void statistics_restart_rates(struct peer *peer, int64_t now)
{
    peer->statistics.samples[0] = sample_of(peer, now);
    peer->statistics.sample_count = 1;
}

void statistics_start(struct peer *peer, int64_t now)
{
    peer->statistics.checkpoint.start = peer->statistics.final.start = now;
    statistics_restart_rates(peer, now);
}

static void sample_queues(const struct peer *peer, struct period *period)
{
    int64_t length = (int64_t)peer->live.count, limit = peer->settings->host_queue_highwater;
    int64_t band = length >= limit ? FULLNESS_BANDS - 1 : 1 + 4 * length / limit;
    period->ticks++;
    period->queue_sum += length;
    period->deferred_sum += backlog_totals(peer->backlog).deferred;
    period->fullness[length == 0 ? 0 : band]++;
}

void statistics_tick(struct peer *peer, int64_t now)
{
    struct statistics *statistics = &peer->statistics;
    const struct settings *settings = peer->master->settings;
    statistics->samples[statistics->sample_count++ % RATE_SAMPLES] = sample_of(peer, now);
    sample_queues(peer, &statistics->checkpoint);
    sample_queues(peer, &statistics->final);

    bool reset =
        settings->stats_reset > 0 && now >= statistics->final.start + settings->stats_reset;
    if (reset || (settings->stats_period > 0 &&
                  now >= statistics->checkpoint.start + settings->stats_period))
        checkpoint(peer, now);
    if (reset)
        end_period(peer, &statistics->final, "final", now);
}

struct rates statistics_rates(const struct peer *peer, int64_t now)
{
    const struct statistics *statistics = &peer->statistics;
    size_t oldest =
        statistics->sample_count > RATE_SAMPLES ? statistics->sample_count % RATE_SAMPLES : 0;
    struct rate_sample then = statistics->samples[oldest], latest = sample_of(peer, now);
    double seconds = (double)(now - then.time > SECOND / 2 ? now - then.time : SECOND / 2) / SECOND;
    double settled = (double)(latest.settled - then.settled) / seconds;
    return (struct rates){settled, (double)(latest.bytes - then.bytes) / seconds,
                          settled - (double)(latest.received - then.received) / seconds};
}

static void log_global(const char *name, int64_t duration, const struct counts *counts)
{
    struct text line = {0};
    add_fields(&line, duration, counts, &nothing, NOT_IN_GLOBAL);
    log_notice("%s global %s", name, line.data);
    text_free(&line);
}

void statistics_end(struct master *master)
{
    int64_t now = clock_now();
    struct counts total = {0};
    struct peer *peer;
    TAILQ_FOREACH (peer, &master->peers, link) {
        checkpoint(peer, now);
        end_period(peer, &peer->statistics.final, "final", now);
        if (memcmp(&peer->counts, &nothing, sizeof nothing) != 0)
            log_global(peer->name, now - master->started, &peer->counts);
        int64_t pending = peer_pending(peer).count;
        if (pending > 0)
            log_notice("%s remote has yet to get %" PRId64
                       " articles (it is %s); they are kept for the next run",
                       peer->name, pending, peer_state_name(peer_state(peer)));
        if (peer->counts.of[COUNT_DROPPED] > 0)
            log_notice("ME has dropped %" PRId64 " articles for %s", peer->counts.of[COUNT_DROPPED],
                       peer->name);
        for (int count = 0; count < COUNT_KINDS; count++)
            total.of[count] += peer->counts.of[count];
    }
    log_global("ME", now - master->started, &total);
}

#include "outfeed/peer/statistics.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"

#include <inttypes.h>
#include <string.h>

#define RATE_TIME (10 * SECOND)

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

void statistics_log_connection(const char *peer, int number, const char *kind, int64_t duration,
                               const struct counts *counts, const struct counts *before)
{
    struct text line = {0};
    add_fields(&line, duration, counts, before != NULL ? before : &nothing, NOT_IN_CONNECTION);
    log_notice("%s:%d %s %s", peer, number, kind, line.data);
    text_free(&line);
}

void statistics_log_global(const char *name, int64_t duration, const struct counts *counts)
{
    struct text line = {0};
    add_fields(&line, duration, counts, &nothing, NOT_IN_GLOBAL);
    log_notice("%s global %s", name, line.data);
    text_free(&line);
}

static void log_period(const struct ledger *ledger, const struct period *period, const char *kind,
                       int64_t now)
{
    struct text line = {0};
    double ticks = period->ticks > 0 ? (double)period->ticks : 1;
    add_fields(&line, now - period->start, &ledger->counts, &period->before, 0);
    text_format(&line, "/%.1f requeued %" PRId64 " queue %.1f/%" PRId64,
                (double)period->deferred_sum / ticks,
                ledger->counts.of[COUNT_REQUEUED] - period->before.of[COUNT_REQUEUED],
                (double)period->queue_sum / ticks, ledger->context->settings->host_queue_highwater);
    for (int band = 0; band < FULLNESS_BANDS; band++)
        text_format(&line, "%c%.0f", band == 0 ? ':' : ',',
                    100 * (double)period->fullness[band] / ticks);
    log_notice("%s %s %s", ledger->context->name, kind, line.data);
    text_free(&line);
}

/* A peer with nothing to tell is passed over, as innfeed does. */
static void end_period(const struct ledger *ledger, struct period *period, const char *kind,
                       bool connected, int64_t now)
{
    if (connected || memcmp(&ledger->counts, &period->before, sizeof ledger->counts) != 0)
        log_period(ledger, period, kind, now);
    *period = (struct period){.start = now, .before = ledger->counts};
}

static struct rate_sample sample_of(const struct ledger *ledger, int64_t now)
{
    const struct counts *counts = &ledger->counts;
    return (struct rate_sample){.time = now,
                                .received = counts->of[COUNT_RECEIVED],
                                .settled = counts_settled(counts),
                                .bytes = counts->of[COUNT_SENT_BYTES]};
}

void statistics_restart_rates(struct statistics *statistics, int64_t now)
{
    statistics->samples[0] = sample_of(statistics->ledger, now);
    statistics->sample_count = 1;
}

void statistics_note_counts(struct statistics *statistics, int64_t now)
{
    size_t count = statistics->sample_count;
    if (count == 1 ||
        statistics->samples[(count - 1) % RATE_SAMPLES].time / TICK_TIME != now / TICK_TIME)
        statistics->sample_count++;
    statistics->samples[(statistics->sample_count - 1) % RATE_SAMPLES] =
        sample_of(statistics->ledger, now);
}

void statistics_start(struct statistics *statistics, const struct ledger *ledger, int64_t now)
{
    *statistics = (struct statistics){
        .ledger = ledger, .last_tick = now, .checkpoint.start = now, .final.start = now};
    statistics_restart_rates(statistics, now);
}

static void add_sample(struct period *period, struct queue_sample sample, int64_t limit)
{
    int64_t band = sample.live >= limit ? FULLNESS_BANDS - 1 : 1 + 4 * sample.live / limit;
    period->ticks++;
    period->queue_sum += sample.live;
    period->deferred_sum += sample.deferred;
    period->fullness[sample.live == 0 ? 0 : band]++;
}

/* Those that were left out would have found the queue empty, and as many entries deferred as
 * before. */
static void make_up_for_ticks(struct statistics *statistics, int64_t now)
{
    int64_t missed = (now - statistics->last_tick) / TICK_TIME - 1;
    statistics->last_tick = now;
    if (missed <= 0)
        return;
    struct period *periods[] = {&statistics->checkpoint, &statistics->final};
    for (size_t i = 0; i < COUNT_OF(periods); i++) {
        periods[i]->ticks += missed;
        periods[i]->fullness[0] += missed;
        periods[i]->deferred_sum += missed * statistics->last_deferred;
    }
}

bool statistics_tick(struct statistics *statistics, struct queue_sample sample, int64_t now)
{
    const struct ledger *ledger = statistics->ledger;
    const struct settings *settings = ledger->context->services->settings;
    make_up_for_ticks(statistics, now);
    statistics->last_deferred = sample.deferred;
    statistics_note_counts(statistics, now);
    add_sample(&statistics->checkpoint, sample, ledger->context->settings->host_queue_highwater);
    add_sample(&statistics->final, sample, ledger->context->settings->host_queue_highwater);

    bool reset =
        settings->stats_reset > 0 && now >= statistics->final.start + settings->stats_reset;
    bool is_due = reset || (settings->stats_period > 0 &&
                            now >= statistics->checkpoint.start + settings->stats_period);
    if (is_due)
        end_period(ledger, &statistics->checkpoint, "checkpoint", sample.connected, now);
    if (reset)
        end_period(ledger, &statistics->final, "final", sample.connected, now);
    return is_due;
}

/* The last sample that is RATE_TIME old, or else the oldest. */
static struct rate_sample find_base(const struct statistics *statistics, int64_t now)
{
    size_t index = statistics->sample_count - 1,
           oldest = statistics->sample_count - smaller(statistics->sample_count, RATE_SAMPLES);
    while (index > oldest && statistics->samples[index % RATE_SAMPLES].time > now - RATE_TIME)
        index--;
    return statistics->samples[index % RATE_SAMPLES];
}

struct rates statistics_rates(const struct statistics *statistics, int64_t now)
{
    struct rate_sample then = find_base(statistics, now),
                       latest = sample_of(statistics->ledger, now);
    double seconds =
        (double)later(earlier(now - then.time, RATE_TIME + TICK_TIME), TICK_TIME) / SECOND;
    double settled = (double)(latest.settled - then.settled) / seconds;
    return (struct rates){.settled = settled,
                          .bytes = (double)(latest.bytes - then.bytes) / seconds,
                          .drain = settled - (double)(latest.received - then.received) / seconds};
}

int64_t statistics_next_line(const struct statistics *statistics)
{
    const struct settings *settings = statistics->ledger->context->services->settings;
    return earlier(
        settings->stats_reset > 0 ? statistics->final.start + settings->stats_reset : NEVER,
        settings->stats_period > 0 ? statistics->checkpoint.start + settings->stats_period : NEVER);
}

void statistics_end(struct statistics *statistics, int64_t now)
{
    const struct ledger *ledger = statistics->ledger;
    end_period(ledger, &statistics->checkpoint, "checkpoint", false, now);
    end_period(ledger, &statistics->final, "final", false, now);
    if (memcmp(&ledger->counts, &nothing, sizeof nothing) != 0)
        statistics_log_global(ledger->context->name, now - ledger->context->services->started,
                              &ledger->counts);
}

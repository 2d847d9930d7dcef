#include "outfeed/peer/ledger.h"

#include "outfeed/connection/events.h"

#include <string.h>

/* Time down is no news until there is this much of it, or it ends. */
#define DOWN_STEP MINUTE

const int64_t delay_bounds[DELAY_BUCKETS] = {
    MILLISECOND,
    10 * MILLISECOND,
    50 * MILLISECOND,
    250 * MILLISECOND,
    SECOND,
    5 * SECOND,
    30 * SECOND,
    2 * MINUTE,
    10 * MINUTE,
    HOUR,
    DAY,
    NEVER,
};

static void note_reason(const struct ledger *ledger, enum reason_kind kind, const char *words,
                        int64_t now)
{
    day_note_reason(recorder_news(ledger->context->services->recorder), ledger->context->name, kind,
                    words, now / SLOT_TIME, 1);
}

void ledger_settle(struct ledger *ledger, const struct entry *entry, enum count outcome,
                   const char *words, int64_t now)
{
    const struct peer_context *context = ledger->context;
    int64_t delay = now - entry->arrived;
    ledger->counts.of[outcome]++;
    recorder_add(context->services->recorder, &ledger->labels[outcome], entry_id(entry),
                 &(struct recorded){.peer = context->name,
                                    .outcome = outcome,
                                    .words = words,
                                    .time = now,
                                    .delay = delay});
    if (outcome == COUNT_ACCEPTED)
        ledger->last_accepted = now;
    else if (outcome == COUNT_REJECTED)
        note_reason(ledger, REASON_REJECTED, words, now);
    if (!count_is_verdict(outcome)) {
        ledger->counts.of[COUNT_LOST] += outcome == COUNT_MISSING;
        return;
    }
    ledger->delay_score += day_delay_score(delay);
    int bucket = 0;
    while (delay > delay_bounds[bucket])
        bucket++;
    ledger->delays.buckets[bucket]++;
    ledger->delays.sum += delay > 0 ? (double)delay * (1.0 / SECOND) : 0;
}

void ledger_note_deferral(struct ledger *ledger, const char *words, int64_t now)
{
    note_reason(ledger, REASON_DEFERRED, words, now);
}

static void count_time_down(struct ledger *ledger, bool is_down, int64_t now)
{
    if (ledger->down_since != 0 && is_down && now < ledger->down_since + DOWN_STEP)
        return;
    ledger->down_time += ledger->down_since != 0 ? now - ledger->down_since : 0;
    ledger->down_since = is_down ? now : 0;
}

/* Returns how much a total has grown since it was last reported. */
static int64_t take_news(int64_t *reported, int64_t total, bool *is_news)
{
    int64_t growth = total - *reported;
    *reported = total;
    *is_news |= growth > 0;
    return growth;
}

void ledger_report(struct ledger *ledger, int64_t pending, bool is_down, int64_t now)
{
    struct recorder *recorder = ledger->context->services->recorder;
    struct day_slot news = {.number = now / SLOT_TIME, .pending = pending},
                    *reported = &ledger->reported;
    count_time_down(ledger, is_down, now);
    const int64_t measures[MEASURES] = {[MEASURE_LOST] = ledger->counts.of[COUNT_LOST],
                                        [MEASURE_BYTES] = ledger->counts.of[COUNT_ACCEPTED_BYTES],
                                        [MEASURE_DOWN] = ledger->down_time / SECOND,
                                        [MEASURE_DELAY] = ledger->delay_score};
    if (reported->number != news.number)
        reported->pending = 0;
    bool is_news = pending > reported->pending;
    for (int i = 0; i < OUTCOMES; i++)
        news.outcomes[i] = take_news(&reported->outcomes[i], ledger->counts.of[i], &is_news);
    for (int i = 0; i < MEASURES; i++)
        news.measures[i] = take_news(&reported->measures[i], measures[i], &is_news);
    reported->number = news.number;
    reported->pending = max64(reported->pending, pending);
    if (!is_news)
        return;
    day_count(recorder_news(recorder), ledger->context->name, &news, ledger->last_accepted);
    rejected_groups_report(&ledger->groups, ledger->context->name, news.number,
                           recorder_other_lines(recorder));
}

void ledger_free(struct ledger *ledger)
{
    rejected_groups_free(&ledger->groups);
}

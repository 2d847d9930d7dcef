#include "outfeed/peer/ledger.h"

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
    if (!count_is_verdict(outcome))
        return;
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

void ledger_report(struct ledger *ledger, int64_t pending, int64_t now)
{
    struct day_slot news = {.number = now / SLOT_TIME, .pending = pending},
                    *reported = &ledger->reported;
    if (reported->number != news.number)
        reported->pending = 0;
    bool is_news = pending > reported->pending;
    for (int outcome = 0; outcome < OUTCOMES; outcome++) {
        news.outcomes[outcome] = ledger->counts.of[outcome] - reported->outcomes[outcome];
        reported->outcomes[outcome] = ledger->counts.of[outcome];
        is_news |= news.outcomes[outcome] > 0;
    }
    reported->number = news.number;
    reported->pending = max64(reported->pending, pending);
    if (is_news)
        day_count(recorder_news(ledger->context->services->recorder), ledger->context->name, &news,
                  ledger->last_accepted);
}

#include "outfeed/connection/exchange.h"

void exchange_set_back(struct exchange *exchange, struct entry *entry, enum setback setback,
                       const char *words, int64_t now)
{
    if (setback != SETBACK_SUSPECT && setback != SETBACK_BREAKS)
        exchange_count(exchange, setback == SETBACK_UNANSWERED ? COUNT_REQUEUED : COUNT_DEFERRED,
                       1);
    exchange->events->set_back(exchange->owner, entry, setback, words, now);
}

void exchange_unwind(struct exchange *exchange, bool with_articles, int64_t now)
{
    struct pipeline *pipeline = &exchange->pipeline;
    if (!settings_is_ordered(exchange->setup->settings))
        return;
    exchange->is_unwinding = true;
    pace_close_window(&exchange->pace);
    bool is_begun = pipeline->sent > 0;
    for (size_t left = pipeline->unsent.count; left > 0; left--, is_begun = false) {
        struct command command = pipeline_withdraw(pipeline);
        if (is_begun || command.kind == COMMAND_ARTICLE ||
            (command.kind == COMMAND_TAKETHIS && !with_articles)) {
            pipeline_push(pipeline, command);
            continue;
        }
        if (command.is_timed)
            pace_cancel_timing(&exchange->pace);
        exchange_set_back(exchange, command.entry, SETBACK_UNANSWERED, "", now);
    }
}

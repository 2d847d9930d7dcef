#include "outfeed/peer/outcome.h"

#include "outfeed/base/log.h"
#include "outfeed/peer/backoff.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#define SECOND_LOOK (500 * MILLISECOND)

/* Cancels are everyday. Missing articles make a run when they outweigh the verdicts between them.
 */
enum {
    MISSING_WEIGHT = 4,
    RUN_WEIGHT = 5 * MISSING_WEIGHT,
};

void outcomes_free(struct outcomes *outcomes)
{
    free(outcomes->unreadable_cause);
    free(outcomes->breaking_id);
}

void outcome_settled(struct outcomes *outcomes, struct entry *entry, enum count outcome,
                     const char *words, int64_t now)
{
    const char *name = outcomes->queues->context->name;
    rejections_note(&outcomes->rejections, outcome);
    if (outcome == COUNT_REJECTED && rejections_are_rife(&outcomes->rejections))
        log_trouble(name, "rejects nearly every article: %s" REMOTE_FAULT, words);
    if (entry->is_refeed && refeed_guard_note_outcome(outcomes->guard, outcome))
        log_warning("%s: the rest is held: " REFEED_ADVICE " (its last reply: %s)", name, words);
    outcomes->missing_weight -= outcomes->missing_weight > 0 && outcome == COUNT_ACCEPTED;
    throttle_note_verdict(outcomes->throttle, outcome);
    queues_settle(outcomes->queues, entry, outcome, words, now);
}

static void note_break(struct outcomes *outcomes, const struct entry *entry, int64_t now)
{
    struct span id = entry->id_length > 0 ? entry_id(entry) : span_of(entry_token(entry));
    free(outcomes->breaking_id);
    outcomes->breaking_id = memory_substring(id.data, id.length);
    outcomes->last_break = now;
    log_trouble(outcomes->queues->context->name, BREAK_WORDS REMOTE_FAULT, outcomes->breaking_id);
}

void outcome_set_back(struct outcomes *outcomes, struct entry *entry, enum setback setback,
                      const char *words, int64_t now)
{
    struct queues *queues = outcomes->queues;
    const struct peer_settings *settings = queues->context->settings;
    if (entry->is_refeed)
        refeed_guard_note_return(outcomes->guard);
    if (setback == SETBACK_BREAKS)
        note_break(outcomes, entry, now);
    if (words[0] != '\0')
        ledger_note_deferral(queues->ledger, words, now);
    if (setback == SETBACK_UNANSWERED) {
        queues_put_back(queues, entry, now, 0);
    } else if (setback == SETBACK_DEFERRED && settings->drop_deferred) {
        queues_give_up(queues, entry,
                       (struct drop_cause){.words = "the peer put it off, and drop-deferred is set",
                                           .is_intended = true},
                       now);
    } else {
        entry = entry_unshare(entry);
        if (entry->deferrals < UINT8_MAX)
            entry->deferrals++;
        outcomes->last_deferral = now;
        throttle_note_setback(outcomes->throttle, setback, now);
        queues_put_back(queues, entry, now, entry_deferral_wait(entry, settings->defer_time));
    }
}

/* The operator can put the line back by renaming the file to the peer's name. */
static bool set_aside(const struct peer_context *context, const struct entry *entry)
{
    struct store *store = context->services->store;
    struct text line = {0};
    char *name = memory_format("%s.aside", context->name);
    int fd = openat(store->directory, name, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0664);
    entry_format(entry, &line);
    bool written = fd >= 0 && write(fd, line.data, line.length) == (ssize_t)line.length;
    if (written) {
        commit_sync(store_next_commit(store), fd);
        store_note_names(store);
        log_error("%s: reading %.*s (%s) keeps killing the worker; it is set aside in %s",
                  context->name, SPAN_ARGS(entry_id(entry)), entry_token(entry), name);
    }
    if (fd >= 0)
        close(fd);
    text_free(&line);
    free(name);
    return written;
}

void outcome_unreadable(struct outcomes *outcomes, struct entry *entry, enum spool_result result,
                        const char *cause, int64_t now)
{
    struct queues *queues = outcomes->queues;
    const struct peer_context *context = queues->context;
    struct drop_cause drop = {.words = cause,
                              .is_intended = result == SPOOL_OVERSIZE || result == SPOOL_FOREIGN};
    if (entry->is_refeed)
        refeed_guard_note_return(outcomes->guard);
    if (result == SPOOL_GONE) {
        if (context->services->settings->log_missing)
            log_notice("%s article missing: %.*s %s", context->name, SPAN_ARGS(entry_id(entry)),
                       entry_token(entry));
        if (outcomes->missing_weight <= RUN_WEIGHT)
            outcomes->missing_weight += MISSING_WEIGHT;
        if (outcomes->missing_weight >= RUN_WEIGHT)
            log_trouble(context->name, "a run of articles is missing, such as %.*s: %s",
                        SPAN_ARGS(entry_id(entry)), cause);
        queues_settle(queues, entry, COUNT_MISSING, cause, now);
    } else if (result == SPOOL_TOO_LARGE || result == SPOOL_OVERSIZE) {
        log_trouble(context->name, "%.*s is dropped: it is larger than max-article-size or 128 MB",
                    SPAN_ARGS(entry_id(entry)));
        queues_give_up(queues, entry, drop, now);
    } else if (result == SPOOL_FOREIGN) {
        log_trouble(context->name, "%.*s is dropped: %s; " POST_ENTRY_ADVICE,
                    SPAN_ARGS(entry_id(entry)), cause);
        ledger_count(queues->ledger, COUNT_FOREIGN, 1);
        queues_give_up(queues, entry, drop, now);
    } else if (result == SPOOL_POISONED && set_aside(context, entry)) {
        queues_give_up(queues, entry, drop, now);
    } else if (result == SPOOL_UNSURE) {
        queues_put_back(queues, entry, now, SECOND_LOOK);
    } else {
        if (result == SPOOL_HELD) {
            entry = entry_unshare(entry);
            entry->was_held = true;
        }
        outcomes->last_unreadable = now;
        free(outcomes->unreadable_cause);
        outcomes->unreadable_cause = memory_string(cause);
        throttle_note_unreadable(outcomes->throttle, now);
        queues_put_back(
            queues, entry, now,
            earlier(200 * MILLISECOND + llabs(now - entry->arrived) / 4, LONGEST_POSTPONEMENT));
    }
}

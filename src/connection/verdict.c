/* Three kinds of reply are not taken at their word at once:
 *
 * - A rejection. innd answers 439 when its own disk fails, and only then throttles and says 400. So
 *   a rejection stands once an article is accepted after it, or a moment has passed without a 400.
 * - A failure to store an article or to parse an offer. If every one gets it, the fault is not the
 *   articles', and the queue must not be emptied: see evidence.h. A 441 is such a failure.
 * - A rejection by a server for readers that has accepted nothing.
 */
#include "outfeed/connection/verdict.h"

#include "outfeed/nntp/posting.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DOUBT_TIME (500 * MILLISECOND)

/* For how long "later" is believed, even while the peer stores other articles. */
#define LATER_TIME DAY

enum {
    FAILED_POSTING_LIMIT = 4,
    BAD_OFFER_LIMIT = 8192, /* in a row, before the peer is put on hold */
};

struct rejection {
    struct entry *entry;
    int64_t time;
    uint32_t size;
    char *words;
    const struct evidence *evidence; /* that condemns it; NULL for the peer's own word */
};

static void settle(struct verdicts *verdicts, struct entry *entry, enum count outcome,
                   const char *words, int64_t now)
{
    struct exchange *exchange = verdicts->exchange;
    exchange_count(exchange, outcome, 1);
    exchange->events->settled(exchange->owner, entry, outcome, words, now);
}

static void set_back(struct verdicts *verdicts, struct entry *entry, enum setback setback,
                     int64_t now)
{
    bool is_answer = setback == SETBACK_DEFERRED || setback == SETBACK_NOT_STORED;
    if (setback != SETBACK_UNANSWERED)
        exchange_unwind(verdicts->exchange, false, now);
    exchange_set_back(verdicts->exchange, entry, setback, is_answer ? verdicts->words : "", now);
}

/* The caller frees it. */
static char *explain(const struct verdicts *verdicts, const struct reply *reply,
                     const struct command *command, const char *explanation)
{
    char *quoted = reply_quote(reply, verdicts->exchange->setup->settings->password);
    char *text =
        memory_format("%s (%s got: %s)", explanation, rules_command_name(command->kind), quoted);
    free(quoted);
    return text;
}

static void report(struct verdicts *verdicts, const struct reply *reply,
                   const struct command *command, const char *explanation)
{
    char *cause = explain(verdicts, reply, command, explanation);
    verdicts->exchange->events->trouble(verdicts->exchange->owner, cause);
    free(cause);
}

static enum verdict_result end_with(const struct verdicts *verdicts, const struct reply *reply,
                                    const struct command *command, const char *explanation,
                                    struct text *cause)
{
    char *text = explain(verdicts, reply, command, explanation);
    text_add_string(cause, text);
    free(text);
    return VERDICT_BROKEN;
}

/* ---- Rejections ---- */

static struct rejection *rejection_at(const struct verdicts *verdicts, size_t index)
{
    return ring_at(&verdicts->rejections, index, sizeof(struct rejection));
}

static struct rejection pop_rejection(struct verdicts *verdicts)
{
    return *(struct rejection *)ring_pop(&verdicts->rejections, sizeof(struct rejection));
}

static void push_rejection(struct verdicts *verdicts, struct rejection rejection)
{
    *(struct rejection *)ring_push(&verdicts->rejections, sizeof rejection) = rejection;
}

static void reject(struct verdicts *verdicts, struct rejection rejection)
{
    const struct exchange *exchange = verdicts->exchange;
    struct span id = entry_id(rejection.entry);
    if (rejection.evidence == &exchange->remote->offers)
        log_trouble(exchange->setup->name, "cannot parse the offer of %.*s; it counts as rejected",
                    SPAN_ARGS(id));
    else if (rejection.evidence != NULL)
        log_trouble(exchange->setup->name,
                    "could not store %.*s again, though it stores others; it counts as rejected",
                    SPAN_ARGS(id));
    exchange_count(verdicts->exchange, COUNT_REJECTED_BYTES, rejection.size);
    settle(verdicts, rejection.entry, COUNT_REJECTED, rejection.words, rejection.time);
    free(rejection.words);
}

static void acquit(struct verdicts *verdicts, struct rejection rejection, int64_t now)
{
    free(rejection.words);
    set_back(verdicts, rejection.entry, SETBACK_SUSPECT, now);
}

int64_t verdict_confirm(struct verdicts *verdicts, int64_t now)
{
    while (verdicts->rejections.count > 0) {
        int64_t moment = rejection_at(verdicts, 0)->time + DOUBT_TIME;
        if (moment > now)
            return moment;
        struct rejection rejection = pop_rejection(verdicts);
        if (rejection.evidence != NULL &&
            evidence_acquits(rejection.evidence, rejection.entry, rejection.time))
            acquit(verdicts, rejection, rejection.time);
        else
            reject(verdicts, rejection);
        verdicts->exchange->events->wake(verdicts->exchange->owner, 0);
    }
    return NEVER;
}

/* ---- Failures ---- */

/* Returns whether the entry, which is then a copy of its own, is to be given up. */
static bool weigh_failure(struct verdicts *verdicts, struct evidence *evidence,
                          struct entry **entry, int64_t now)
{
    int64_t first_wait = verdicts->exchange->setup->settings->defer_time;
    *entry = entry_unshare(*entry);
    return evidence_note_failure(evidence, *entry,
                                 (*entry)->due - entry_deferral_wait(*entry, first_wait), now);
}

/* The entry is one that nobody shares. */
static bool has_waited_its_day(struct entry *entry, int64_t now)
{
    if (entry->first_fault == 0)
        entry->first_fault = (uint32_t)(now / SECOND) + 1;
    return now >= entry->first_fault * SECOND + LATER_TIME;
}

/* With `is_for_now`, the peer has said to try again later. */
static void take_fault(struct verdicts *verdicts, const struct command *command, bool is_for_now,
                       int64_t now)
{
    struct evidence *evidence = &verdicts->exchange->remote->articles;
    struct entry *entry = command->entry;
    bool is_condemned = weigh_failure(verdicts, evidence, &entry, now);
    if (is_for_now && !has_waited_its_day(entry, now))
        is_condemned = false;
    if (is_condemned)
        push_rejection(verdicts, (struct rejection){entry, now, command->article_size,
                                                    memory_string(verdicts->words), evidence});
    else
        set_back(verdicts, entry, SETBACK_NOT_STORED, now);
}

/* They were failures of the peer's disk, unless it is always the same article that it dies of. */
static void retract_rejections(struct verdicts *verdicts, int64_t now)
{
    struct evidence *evidence = &verdicts->exchange->remote->articles;
    while (verdicts->rejections.count > 0) {
        struct rejection rejection = pop_rejection(verdicts);
        if (weigh_failure(verdicts, evidence, &rejection.entry, now))
            reject(verdicts, rejection);
        else
            acquit(verdicts, rejection, now);
    }
}

/* One id that a peer cannot parse, among others that it can, is a rejection. */
static void end_bad_offer(struct verdicts *verdicts, bool was_alone, int64_t now)
{
    struct entry *entry = verdicts->bad_offer;
    verdicts->bad_offer = NULL;
    if (entry != NULL && was_alone)
        reject(verdicts,
               (struct rejection){entry, now, 0, memory_string("501 (it cannot parse the offer)"),
                                  &verdicts->exchange->remote->offers});
    else if (entry != NULL)
        set_back(verdicts, entry, SETBACK_SUSPECT, now);
}

static void take_bad_offer(struct verdicts *verdicts, const struct reply *reply,
                           const struct command *command, int64_t now)
{
    struct evidence *evidence = &verdicts->exchange->remote->offers;
    struct entry *entry = command->entry;
    bool is_first = verdicts->bad_offers_in_a_row++ == 0;
    end_bad_offer(verdicts, false, now);
    if (weigh_failure(verdicts, evidence, &entry, now))
        push_rejection(verdicts,
                       (struct rejection){entry, now, 0, memory_string(verdicts->words), evidence});
    else if (is_first && entry->deferrals == 0 && reply->code == 501)
        verdicts->bad_offer = entry;
    else
        set_back(verdicts, entry, SETBACK_SUSPECT, now);
    if (!is_first)
        report(verdicts, reply, command, "the peer cannot parse our offers");
}

void verdict_idle(struct verdicts *verdicts, int64_t now)
{
    if (verdicts->bad_offer == NULL)
        return;
    end_bad_offer(verdicts, verdicts->takes_offers, now);
    verdicts->exchange->events->wake(verdicts->exchange->owner, 0);
}

/* ---- Replies ---- */

/* nnrpd rejects every article that has been through a server, for its Xref header. */
static enum verdict_result take_rejection(struct verdicts *verdicts, const struct reply *reply,
                                          const struct command *command, int64_t now,
                                          struct text *cause)
{
    const struct exchange *exchange = verdicts->exchange;
    bool is_for_xref =
        exchange->terms.reader && memmem(reply->line.data, reply->line.length, "Xref", 4) != NULL;
    if (!is_for_xref && (!exchange->terms.reader || exchange->remote->articles.last_success > 0)) {
        remote_note_transfer(exchange->remote, verdicts->words == verdicts->bare);
        push_rejection(verdicts, (struct rejection){command->entry, now, command->article_size,
                                                    memory_string(verdicts->words)});
        return VERDICT_GO_ON;
    }
    set_back(verdicts, command->entry, SETBACK_DEFERRED, now);
    if (is_for_xref && exchange->counts.of[COUNT_ACCEPTED] == 0)
        return end_with(verdicts, reply, command, RULES_READER_ADVICE, cause);
    report(verdicts, reply, command, RULES_READER_ADVICE);
    return VERDICT_GO_ON;
}

static void note_acceptance(struct exchange *exchange, bool accepted)
{
    if (exchange_way(exchange)->is_pipelined &&
        pace_note(&exchange->pace, exchange->setup->settings, accepted))
        log_debug(1, "%s:%d mode no-CHECK %s", exchange->setup->name, exchange->number,
                  exchange->pace.no_check ? "entered" : "exited");
}

static void take_request(struct verdicts *verdicts, const struct command *command, int64_t now)
{
    struct exchange *exchange = verdicts->exchange;
    const char *words = "";
    enum command_kind next = command_is_of_posting(command)
                                 ? reposting_next(&verdicts->reposting, exchange, command, &words)
                                 : rules_next_command(command->kind);
    if (command->passed_check && settings_is_ordered(exchange->setup->settings)) {
        remote_go_lockstep(exchange->remote);
        exchange_unwind(exchange, false, now);
    }
    if (next == COMMAND_NONE)
        settle(verdicts, command->entry, COUNT_REFUSED, words, now);
    else if (exchange->is_unwinding && command->kind == COMMAND_CHECK)
        set_back(verdicts, command->entry, SETBACK_UNANSWERED, now);
    else
        pipeline_push(&exchange->pipeline,
                      (struct command){.entry = command->entry,
                                       .kind = (uint8_t)next,
                                       .read_first = exchange_way(exchange)->reads_first,
                                       .is_sample = command->is_sample});
}

/* After a run of these we leave, and come back as to a peer that is down. A retry is no cause for
 * that, or a few bad articles would use up every visit. */
static enum verdict_result take_failed_posting(struct verdicts *verdicts, const struct reply *reply,
                                               const struct command *command, int64_t now,
                                               struct text *cause)
{
    enum posting_failure failure = posting_judge(reply);
    if (failure == POSTING_IS_DUPLICATE) {
        settle(verdicts, command->entry, COUNT_REFUSED, verdicts->words, now);
        return VERDICT_GO_ON;
    }
    bool is_first_try = command->entry->deferrals == 0;
    take_fault(verdicts, command, failure == POSTING_MAY_WAIT, now);
    if (is_first_try &&
        verdicts->exchange->remote->articles.failures_in_a_row >= FAILED_POSTING_LIMIT)
        return end_with(verdicts, reply, command, "the provider takes no postings", cause);
    report(verdicts, reply, command, "the provider has turned a posting down");
    return VERDICT_GO_ON;
}

static void note_words(struct verdicts *verdicts, enum meaning meaning, const struct reply *reply,
                       const struct command *command)
{
    verdicts->words = meaning == MEANS_WANTED
                          ? ""
                          : reply_words(reply, entry_id(command->entry),
                                        verdicts->exchange->setup->settings->password,
                                        &verdicts->memos[meaning != MEANS_REFUSED]);
    if (verdicts->words[0] == '\0' && meaning_needs_reason(meaning)) {
        snprintf(verdicts->bare, sizeof verdicts->bare, "%d (no reason given)", reply->code);
        verdicts->words = verdicts->bare;
    }
}

static enum verdict_result take_answer(struct verdicts *verdicts, enum meaning meaning,
                                       const struct reply *reply, const struct command *command,
                                       int64_t now, struct text *cause)
{
    struct exchange *exchange = verdicts->exchange;
    struct entry *entry = command->entry;
    if (meaning == MEANS_WANTED) {
        take_request(verdicts, command, now);
        return VERDICT_GO_ON;
    }
    reposting_note(verdicts->exchange, command,
                   meaning == MEANS_ACCEPTED ? POSTED_ACCEPTED : POSTED_NOT);
    if (command->is_sample)
        remote_end_sample(exchange->remote, meaning == MEANS_REJECTED, now);
    if (command->kind == COMMAND_TAKETHIS &&
        (meaning == MEANS_PEER_FAULT || meaning == MEANS_CONFUSED)) {
        remote_go_lockstep(exchange->remote);
        exchange_unwind(exchange, true, now);
    }
    note_acceptance(exchange, meaning == MEANS_ACCEPTED);
    switch (meaning) {
    case MEANS_REFUSED:
        settle(verdicts, entry, COUNT_REFUSED, verdicts->words, now);
        break;
    case MEANS_ACCEPTED:
        evidence_note_success(&exchange->remote->articles, now);
        verdict_confirm(verdicts, NEVER);
        exchange_count(exchange, COUNT_ACCEPTED_BYTES, command->article_size);
        remote_note_transfer(exchange->remote, false);
        settle(verdicts, entry, COUNT_ACCEPTED, verdicts->words, now);
        break;
    case MEANS_REJECTED:
        return take_rejection(verdicts, reply, command, now, cause);
    case MEANS_NOT_POSTED:
        return take_failed_posting(verdicts, reply, command, now, cause);
    case MEANS_DEFERRED:
        set_back(verdicts, entry, SETBACK_DEFERRED, now);
        break;
    case MEANS_PEER_FAULT:
        report(verdicts, reply, command, "the peer could not store an article");
        take_fault(verdicts, command, true, now);
        break;
    default:
        /* The replies that are still due tell whether it can store others. */
        verdicts->confusion =
            explain(verdicts, reply, command,
                    "the peer could not store an article, and may be out of step");
        take_fault(verdicts, command, false, now);
    }
    return VERDICT_GO_ON;
}

static enum verdict_result take_ending(struct verdicts *verdicts, enum meaning meaning,
                                       const struct reply *reply, const struct command *command,
                                       struct text *cause)
{
    if (meaning != MEANS_OUT_OF_STEP)
        reposting_note(verdicts->exchange, command, POSTED_NOT);
    if (meaning == MEANS_CLOSING) {
        if (reply->code == 400)
            retract_rejections(verdicts, clock_now());
        end_with(verdicts, reply, command, "the peer is paused, throttled or shutting down", cause);
        return VERDICT_HUNG_UP;
    }
    if (meaning != MEANS_FORBIDDEN)
        return end_with(verdicts, reply, command, "the peer is out of step", cause);
    return end_with(verdicts, reply, command,
                    verdicts->exchange->terms.reader
                        ? RULES_READER_ADVICE
                        : rules_advice(verdicts->exchange->terms.way, reply->code),
                    cause);
}

/* After a confusion, a further complaint is likely to be about a line of that article. */
static enum verdict_result take_aftermath(struct verdicts *verdicts, const struct command *command,
                                          int64_t now, struct text *cause)
{
    set_back(verdicts, command->entry, SETBACK_UNANSWERED, now);
    text_add_string(cause, verdicts->confusion);
    return VERDICT_BROKEN;
}

enum verdict_result verdict_take(struct verdicts *verdicts, const struct reply *reply, int64_t now,
                                 struct text *cause)
{
    struct exchange *exchange = verdicts->exchange;
    if (exchange_is_traced(exchange)) {
        char *quoted = reply_quote(reply, exchange->setup->settings->password);
        log_debug(0, "%s:%d < %s", exchange->setup->name, exchange->number, quoted);
        free(quoted);
    }
    if (exchange->terms.way == WAY_POST &&
        (reply = reposting_filter(&verdicts->reposting, exchange, reply)) == NULL)
        return VERDICT_GO_ON;

    struct command command;
    enum meaning meaning = pipeline_reply(&exchange->pipeline, reply, &command);
    if (meaning_ends_connection(meaning))
        return take_ending(verdicts, meaning, reply, &command, cause);

    if (!command.has_overtaken)
        verdicts->progressed = now;
    if (meaning != MEANS_WANTED)
        breaks_note_answer(&exchange->remote->breaks);
    if (command.is_timed)
        pace_answered(&exchange->pace, now);
    note_words(verdicts, meaning, reply, &command);
    if (command.is_sample && meaning == MEANS_BAD_OFFER) {
        set_back(verdicts, command.entry, SETBACK_UNANSWERED, now);
        return VERDICT_GO_ON;
    }
    if (verdicts->confusion != NULL && (meaning == MEANS_CONFUSED || meaning == MEANS_BAD_OFFER))
        return take_aftermath(verdicts, &command, now, cause);
    if (meaning == MEANS_BAD_OFFER) {
        take_bad_offer(verdicts, reply, &command, now);
        return verdicts->bad_offers_in_a_row < BAD_OFFER_LIMIT
                   ? VERDICT_GO_ON
                   : end_with(verdicts, reply, &command, "the peer understands none of our offers",
                              cause);
    }
    if (command.is_offer) {
        end_bad_offer(verdicts, true, now);
        evidence_note_success(&exchange->remote->offers, now);
        verdicts->takes_offers = true;
        verdicts->bad_offers_in_a_row = 0;
    }
    return take_answer(verdicts, meaning, reply, &command, now, cause);
}

/* The peer may yet have taken them back with a 400. */
static void withdraw_rejections(struct verdicts *verdicts, int64_t now)
{
    verdict_confirm(verdicts, now);
    while (verdicts->rejections.count > 0) {
        struct rejection rejection = pop_rejection(verdicts);
        free(rejection.words);
        set_back(verdicts, rejection.entry, SETBACK_UNANSWERED, now);
    }
}

bool verdict_abandon(struct verdicts *verdicts, enum ending ending)
{
    struct exchange *exchange = verdicts->exchange;
    int64_t now = clock_now();
    bool was_alone = pipeline_count(&exchange->pipeline) == 1, is_explained = false;
    verdicts->words = "";
    if (ending == ENDED_BY_US)
        withdraw_rejections(verdicts, now);
    verdict_confirm(verdicts, NEVER);
    end_bad_offer(verdicts, false, now);

    for (struct command command; pipeline_abandon(&exchange->pipeline, &command);) {
        enum setback setback = SETBACK_UNANSWERED;
        if (ending == ENDED_BY_BREAK && command.size > 0) {
            command.entry = entry_unshare(command.entry);
            setback =
                breaks_note(&exchange->remote->breaks, command.entry, was_alone, &is_explained);
        }
        set_back(verdicts, command.entry, setback, now);
    }
    ring_free(&verdicts->rejections);
    reply_memo_free(&verdicts->memos[0]);
    reply_memo_free(&verdicts->memos[1]);
    free(verdicts->confusion);
    verdicts->confusion = NULL;
    return is_explained;
}

void verdict_visit(struct verdicts *verdicts, entry_visitor *visit, void *owner)
{
    for (size_t i = 0; i < verdicts->rejections.count; i++)
        visit(owner, &rejection_at(verdicts, i)->entry);
    if (verdicts->bad_offer != NULL)
        visit(owner, &verdicts->bad_offer);
}

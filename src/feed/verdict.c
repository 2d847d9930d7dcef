/* Two kinds of reply are not taken at their word at once:
 *
 * - A rejection. innd answers 439 when its own disk fails, and only then throttles and says 400. So
 *   a rejection stands once an article is accepted after it, or a moment has passed without a 400.
 * - A 500 or 501 to an offer. For one id among good ones it is a rejection. If every offer gets it,
 *   the fault is not the articles', and the backlog must not be emptied.
 */
#include "outfeed/feed/verdict.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"

#include <stdlib.h>
#include <string.h>

#define DOUBT_TIME (500 * MILLISECOND)

enum {
    BAD_OFFER_LIMIT = 16, /* in a row, before the peer is put on hold */
    CONFUSION_LIMIT = 3,  /* connections that one article may throw out of step */
    STUMBLE_LIMIT = 3,    /* and that may break under it, before others go first */
};

struct rejection {
    struct entry *entry;
    int64_t time;
    uint32_t size;
};

static struct rejection *rejection_at(const struct connection *connection, size_t index)
{
    return ring_at(&connection->rejections, index, sizeof(struct rejection));
}

static void settle(struct connection *connection, struct entry *entry, enum count outcome,
                   int64_t now)
{
    connection->counts.of[outcome]++;
    peer_settle(connection->peer, entry, outcome, now);
}

static void requeue(struct connection *connection, struct entry *entry)
{
    connection->counts.of[COUNT_REQUEUED]++;
    peer_requeue(connection->peer, entry);
}

static struct entry *strike(struct entry *entry)
{
    entry = entry_unshare(entry);
    if (entry->strikes < UINT8_MAX)
        entry->strikes++;
    return entry;
}

static void reject(struct connection *connection, struct rejection rejection)
{
    connection_count(connection, COUNT_REJECTED_BYTES, rejection.size);
    settle(connection, rejection.entry, COUNT_REJECTED, rejection.time);
}

static struct rejection pop_rejection(struct connection *connection)
{
    return *(struct rejection *)ring_pop(&connection->rejections, sizeof(struct rejection));
}

int64_t verdict_confirm(struct connection *connection, int64_t now)
{
    while (connection->rejections.count > 0) {
        int64_t moment = rejection_at(connection, 0)->time + DOUBT_TIME;
        if (moment > now)
            return moment;
        reject(connection, pop_rejection(connection));
        peer_wake(connection->peer, 0);
    }
    return NEVER;
}

static void retract_rejections(struct connection *connection)
{
    while (connection->rejections.count > 0) {
        struct rejection rejection = pop_rejection(connection);
        if (rejection.entry->strikes > 0)
            reject(connection, rejection);
        else
            requeue(connection, strike(rejection.entry));
    }
}

static void reject_bad_offers(struct connection *connection, int64_t now)
{
    while (connection->bad_offers.count > 0) {
        struct entry *entry = entries_pop(&connection->bad_offers);
        log_trouble(connection->peer->name, "cannot parse the offer of %.*s; it counts as rejected",
                    SPAN_ARGS(entry_id(entry)));
        settle(connection, entry, COUNT_REJECTED, now);
    }
}

static void defer_bad_offers(struct connection *connection, int64_t now)
{
    while (connection->bad_offers.count > 0)
        peer_defer(connection->peer, strike(entries_pop(&connection->bad_offers)), now);
}

/* Returns false if the peer seems to take no offer at all. */
static bool take_bad_offer(struct connection *connection, struct entry *entry)
{
    entries_push(&connection->bad_offers, entry);
    return ++connection->bad_offers_in_a_row < BAD_OFFER_LIMIT;
}

static void note_acceptance(struct connection *connection, bool accepted)
{
    if (connection->terms.streaming &&
        pace_note(&connection->pace, connection->peer->settings, accepted))
        log_debug(1, "%s:%d mode no-CHECK %s", connection->peer->name, connection->number,
                  connection->pace.no_check ? "entered" : "exited");
}

/* nnrpd rejects every article that has been through a server, for its Xref header. */
static bool is_from_reader(const struct connection *connection, const struct reply *reply)
{
    return connection->terms.reader &&
           (connection->counts.of[COUNT_ACCEPTED] == 0 ||
            memmem(reply->line.data, reply->line.length, "Xref", 4) != NULL);
}

static void take_deferral(struct connection *connection, struct entry *entry, int64_t now)
{
    connection_count(connection, COUNT_DEFERRED, 1);
    if (connection->peer->settings->drop_deferred)
        peer_settle(connection->peer, entry, COUNT_DROPPED, now);
    else
        peer_defer(connection->peer, entry, now);
}

static void take_peer_fault(struct connection *connection, const struct command *command,
                            int64_t now)
{
    bool again = command->entry->strikes > 0;
    log_trouble(connection->peer->name, "could not store %.*s (431); %s",
                SPAN_ARGS(entry_id(command->entry)),
                again ? "it counts as rejected" : "it will be offered once more");
    if (again)
        reject(connection, (struct rejection){command->entry, now, command->article_size});
    else
        take_deferral(connection, strike(command->entry), now);
}

static void take_answer(struct connection *connection, enum meaning meaning,
                        const struct command *command, int64_t now)
{
    struct entry *entry = command->entry;
    if (meaning == MEANS_WANTED) {
        uint8_t kind = command->kind == COMMAND_CHECK ? COMMAND_TAKETHIS : COMMAND_ARTICLE;
        pipeline_push(&connection->pipeline, (struct command){entry, .kind = kind});
        return;
    }
    note_acceptance(connection, meaning == MEANS_ACCEPTED);
    if (meaning == MEANS_ACCEPTED) {
        verdict_confirm(connection, NEVER);
        connection_count(connection, COUNT_ACCEPTED_BYTES, command->article_size);
        settle(connection, entry, COUNT_ACCEPTED, now);
    } else if (meaning == MEANS_REFUSED) {
        settle(connection, entry, COUNT_REFUSED, now);
    } else if (meaning == MEANS_REJECTED) {
        *(struct rejection *)ring_push(&connection->rejections, sizeof(struct rejection)) =
            (struct rejection){entry, now, command->article_size};
    } else if (meaning == MEANS_DEFERRED) {
        take_deferral(connection, entry, now);
    } else {
        take_peer_fault(connection, command, now);
    }
}

/* The article is the oldest command, and the connection is about to end. */
static void take_confusion(struct connection *connection, const struct command *command,
                           int64_t now)
{
    struct command oldest;
    if (!pipeline_abandon(&connection->pipeline, &oldest))
        return;
    struct entry *entry = strike(oldest.entry);
    if (entry->strikes < CONFUSION_LIMIT) {
        requeue(connection, entry);
        return;
    }
    log_warning("%s: %.*s keeps throwing the peer out of step; it counts as rejected",
                connection->peer->name, SPAN_ARGS(entry_id(entry)));
    reject(connection, (struct rejection){entry, now, command->article_size});
}

static enum verdict_result end_with(struct connection *connection, const struct reply *reply,
                                    const struct command *command, const char *explanation,
                                    struct text *cause)
{
    char *quoted = reply_quote(reply, connection->peer->settings->password);
    text_format(cause, "%s (%s got: %s)", explanation, rules_command_name(command->kind), quoted);
    free(quoted);
    return VERDICT_BROKEN;
}

static enum verdict_result take_ending(struct connection *connection, enum meaning meaning,
                                       const struct reply *reply, const struct command *command,
                                       struct text *cause)
{
    if (meaning == MEANS_CLOSING) {
        if (reply->code == 400)
            retract_rejections(connection);
        end_with(connection, reply, command, "the peer is paused, throttled or shutting down",
                 cause);
        return VERDICT_HUNG_UP;
    }
    if (meaning == MEANS_CONFUSED)
        take_confusion(connection, command, clock_now());
    if (meaning != MEANS_FORBIDDEN)
        return end_with(connection, reply, command, "the peer is out of step", cause);
    return end_with(connection, reply, command,
                    connection->terms.reader ? RULES_READER_ADVICE : rules_advice(reply->code),
                    cause);
}

enum verdict_result verdict_take(struct connection *connection, const struct reply *reply,
                                 int64_t now, struct text *cause)
{
    if (connection_is_traced(connection)) {
        char *quoted = reply_quote(reply, connection->peer->settings->password);
        log_debug(0, "%s:%d < %s", connection->peer->name, connection->number, quoted);
        free(quoted);
    }
    struct command command;
    enum meaning meaning = pipeline_reply(&connection->pipeline, reply, &command);
    if (meaning >= MEANS_CONFUSED)
        return take_ending(connection, meaning, reply, &command, cause);

    connection->progressed = now;
    connection->rested = 0;
    if (command.is_timed)
        pace_answered(&connection->pace, now);

    if (meaning == MEANS_BAD_OFFER)
        return take_bad_offer(connection, command.entry)
                   ? VERDICT_GO_ON
                   : end_with(connection, reply, &command,
                              "the peer understands none of our offers", cause);
    if (meaning == MEANS_REJECTED && is_from_reader(connection, reply)) {
        peer_defer(connection->peer, command.entry, now);
        return end_with(connection, reply, &command, RULES_READER_ADVICE, cause);
    }
    if (command.is_offer) {
        reject_bad_offers(connection, now);
        connection->takes_offers = true;
        connection->peer->last_answer = now;
        connection->bad_offers_in_a_row = 0;
    }
    take_answer(connection, meaning, &command, now);
    return VERDICT_GO_ON;
}

/* Whether each of them has had this answer before, and the peer has taken other offers since. */
static bool are_known_bad(const struct connection *connection)
{
    const struct peer *peer = connection->peer;
    for (size_t i = 0; i < connection->bad_offers.count; i++) {
        const struct entry *entry = entries_at(&connection->bad_offers, i);
        if (entry->strikes == 0 || peer->last_answer <= peer_deferred_at(peer, entry) + MILLISECOND)
            return false;
    }
    return true;
}

void verdict_idle(struct connection *connection, int64_t now)
{
    if (connection->bad_offers.count == 0)
        return;
    if ((connection->takes_offers && connection->bad_offers_in_a_row == 1) ||
        are_known_bad(connection)) {
        reject_bad_offers(connection, now);
    } else {
        log_trouble(connection->peer->name,
                    "answers offers with 500 or 501; they are kept until it takes others");
        defer_bad_offers(connection, now);
    }
    peer_wake(connection->peer, 0);
}

/* An article that breaks every connection is never settled, but must not block the rest. */
static void stumble(struct connection *connection, struct entry *entry, int64_t now)
{
    if (entry->stumbles < STUMBLE_LIMIT)
        entry->stumbles++;
    if (entry->stumbles >= STUMBLE_LIMIT)
        peer_defer(connection->peer, entry, now);
    else
        requeue(connection, entry);
}

void verdict_abandon(struct connection *connection, bool broken)
{
    int64_t now = clock_now();
    verdict_confirm(connection, NEVER);
    defer_bad_offers(connection, now);

    for (struct command command; pipeline_abandon(&connection->pipeline, &command);
         broken = false) {
        if (broken && command.size > 0 && command_carries_article(&command))
            stumble(connection, entry_unshare(command.entry), now);
        else
            requeue(connection, command.entry);
    }
    ring_free(&connection->rejections);
    ring_free(&connection->bad_offers);
}

void verdict_visit_held(const struct connection *connection,
                        void (*visit)(void *owner, const struct entry *entry), void *owner)
{
    const struct ring *commands[] = {&connection->pipeline.unsent,
                                     &connection->pipeline.unanswered};
    for (size_t ring = 0; ring < COUNT_OF(commands); ring++) {
        for (size_t i = 0; i < commands[ring]->count; i++) {
            if (!commands_at(commands[ring], i)->was_answered)
                visit(owner, commands_at(commands[ring], i)->entry);
        }
    }
    for (size_t i = 0; i < connection->rejections.count; i++)
        visit(owner, rejection_at(connection, i)->entry);
    for (size_t i = 0; i < connection->bad_offers.count; i++)
        visit(owner, entries_at(&connection->bad_offers, i));
}

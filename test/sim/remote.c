#include "remote.h"

#include "books.h"
#include "fiber.h"
#include "spool.h"

#include <string.h>

enum {
    DIALS_A_PERIOD = 100
};

#define DIAL_PERIOD (5 * SECOND)

struct session {
    int peer;
    struct stream *stream;
};

enum mood remote_moods[PEER_LIMIT];

bool remote_answers(int peer, const struct process *process)
{
    static struct {
        const struct process *process;
        int64_t since;
        int count;
    } dials[PEER_LIMIT];
    if (dials[peer].process != process || fiber_now() > dials[peer].since + DIAL_PERIOD) {
        dials[peer].process = process;
        dials[peer].since = fiber_now();
        dials[peer].count = 0;
    }
    if (++dials[peer].count > DIALS_A_PERIOD)
        fail("%s is hammered with connections", plan.peers[peer].name);
    return remote_moods[peer] != MOOD_AWAY;
}

static struct account *account_of(struct session session, int64_t number)
{
    static struct account stranger;
    stranger = (struct account){.is_unwanted = true};
    struct account *account = number >= 0 ? &books_at(number)->accounts[session.peer] : &stranger;
    account->was_offered = true;
    return account;
}

static void check_bytes(int64_t number, bool is_posted, struct span bytes)
{
    struct text expected = {0};
    spool_format(number, is_posted, &expected);
    if (!span_is(bytes, expected.data))
        fail("article %ld arrives with other bytes", (long)number);
    text_free(&expected);
}

/* These return whether the session goes on. */
static bool take_article(struct session session, int64_t number, bool streams)
{
    struct span bytes;
    if (!network_receive(session.stream, "\r\n.\r\n", &bytes))
        return false;
    check_bytes(number, false, bytes);
    enum mood mood = remote_moods[session.peer];
    fiber_sleep(mood == MOOD_SLOW ? 200 * MILLISECOND : plan.peers[session.peer].service_time);

    struct account *account = account_of(session, number);
    int code = streams ? 239 : 235;
    if (mood == MOOD_FULL || mood == MOOD_BROKEN || account->is_indigestible ||
        (mood == MOOD_PARTLY_FULL && number % 5 == 0 && !plan.peers[session.peer].is_ordered))
        code = mood == MOOD_BROKEN ? 403 : 431;
    else if (mood == MOOD_FAILING || account->is_stored || account->is_bad || account->is_unwanted)
        code = streams ? 439 : 437;
    else
        books_note_stored(session.peer, number);
    bool is_true = account->is_stored || account->is_bad || account->is_unwanted,
         is_rejection = code == 439 || code == 437;
    books_note_reply(session.peer, account,
                     code == 403 || code == 431 || (is_rejection && !is_true));
    account->was_rejected |= is_rejection && is_true;
    account->has_failed_plainly |= code == 403 || (is_rejection && !is_true);
    network_send(session.stream, "%d <%ld@sim>", code, (long)number);
    if (mood == MOOD_FAILING)
        network_send(session.stream, "400 Throttled");
    return mood != MOOD_FAILING;
}

static bool take_offer(struct session session, struct span id, bool streams)
{
    enum mood mood = remote_moods[session.peer];
    int64_t number = books_number(id);
    struct account *account = account_of(session, number);
    int code = streams ? 238 : 335;
    if (mood == MOOD_BRITTLE && number % 50 == 7)
        return false;
    if (mood == MOOD_UNPARSING) {
        code = 500;
    } else if (mood == MOOD_DEFERRING || (mood == MOOD_MOODY && chance(20))) {
        account->was_deferred = true;
        code = streams ? 431 : 436;
    } else if (account->is_stored || account->is_unwanted) {
        account->was_refused = true;
        code = streams ? 438 : 435;
    }
    if (mood != MOOD_FULL && mood != MOOD_BROKEN)
        books_note_reply(session.peer, account, code == 500);
    account->has_failed_plainly |= code == 500;
    network_send(session.stream, "%d %.*s", code, SPAN_ARGS(id));
    return code != 335 || take_article(session, number, false);
}

static struct span article_id(struct span bytes)
{
    span_word(&bytes);
    return span_word(&bytes);
}

static bool take_posting(struct session session)
{
    struct span bytes;
    enum mood mood = remote_moods[session.peer];
    network_send(session.stream,
                 mood == MOOD_DEFERRING ? "440 Your account has lapsed" : "340 Go on");
    if (mood == MOOD_DEFERRING || !network_receive(session.stream, "\r\n.\r\n", &bytes))
        return mood == MOOD_DEFERRING;
    int64_t number = books_number(article_id(bytes));
    if (number < 0 || spool_is_foreign(number))
        fail("%s is posted an article that is not ours", plan.peers[session.peer].name);
    check_bytes(number, true, bytes);
    fiber_sleep(mood == MOOD_SLOW ? 200 * MILLISECOND : plan.peers[session.peer].service_time);

    struct account *account = account_of(session, number);
    const char *reply = "240 Posted";
    bool is_fault = mood == MOOD_FULL || mood == MOOD_BROKEN || account->is_indigestible;
    if (is_fault) {
        reply = "441 Posting failed";
    } else if (account->is_stored || account->is_unwanted) {
        reply = "441 435 Duplicate";
        account->was_refused = true;
    } else if (account->is_bad) {
        reply = "441 437 Unwanted";
        account->was_rejected = true;
    } else {
        books_note_stored(session.peer, number);
    }
    books_note_reply(session.peer, account, is_fault);
    network_send(session.stream, "%s", reply);
    return true;
}

/* It may be slow to show what it has. */
static bool take_question(struct session session, struct span id)
{
    struct account *account = account_of(session, books_number(id));
    bool has_it = account->is_stored || account->is_unwanted;
    account->was_refused |= has_it;
    network_send(session.stream,
                 has_it && remote_moods[session.peer] != MOOD_MOODY ? "223 0" : "430 No");
    return true;
}

static bool is_too_ill(struct session session, struct span verb)
{
    enum mood mood = remote_moods[session.peer];
    if (mood == MOOD_SILENT && chance(30)) {
        while (!network_is_closed(session.stream))
            fiber_sleep(SECOND);
    } else if (mood == MOOD_THROTTLED ||
               ((mood == MOOD_TOUCHY || plan.peers[session.peer].is_touchy) &&
                span_is(verb, "CAPABILITIES"))) {
        network_send(session.stream, "400 Not now");
    } else if (mood == MOOD_FORBIDDING) {
        network_send(session.stream, "480 Who are you?");
    } else if (mood == MOOD_WRONG && chance(5)) {
        static const char *const nonsense[] = {"239 <other@sim>", "438 <other@sim>", "", "hello",
                                               "299"};
        network_send(session.stream, "%s", nonsense[between(0, COUNT_OF(nonsense) - 1)]);
    } else {
        return mood == MOOD_AWAY;
    }
    return true;
}

static bool take_command(struct session session, struct span line)
{
    struct span verb = span_word(&line), id = span_word(&line);
    if (is_too_ill(session, verb))
        return false;
    if (span_is(verb, "CHECK") || span_is(verb, "IHAVE"))
        return take_offer(session, id, span_is(verb, "CHECK"));
    if (span_is(verb, "STAT"))
        return take_question(session, id);
    if (span_is(verb, "POST"))
        return take_posting(session);
    if (span_is(verb, "TAKETHIS"))
        return take_article(session, books_number(id), true);
    if (!span_is(verb, "CAPABILITIES") && !span_is(verb, "MODE") && !span_is(verb, "QUIT") &&
        !span_is(verb, "LIST"))
        fail("%s gets the command %.*s", plan.peers[session.peer].name, SPAN_ARGS(verb));
    network_send(session.stream, span_is(id, "READER")   ? "200 Go on"
                                 : span_is(verb, "MODE") ? "203 Go on"
                                 : span_is(verb, "QUIT") ? "205 Bye"
                                                         : "500 What?");
    return !span_is(verb, "QUIT");
}

void remote_serve(int peer, struct stream *stream)
{
    network_send(stream, remote_moods[peer] == MOOD_THROTTLED ? "400 Throttled" : "200 Ready");
    for (struct span line;
         network_receive(stream, "\n", &line) &&
         take_command((struct session){peer, stream}, span_head(line, line.length - 1));)
        continue;
}

#include "books.h"

#include "disk.h"
#include "drops.h"
#include "fiber.h"
#include "process.h"
#include "spool.h"
#include "weather.h"

#include "outfeed/base/ring.h"
#include "outfeed/inn/token.h"

#include <inttypes.h>
#include <string.h>

static struct ring records;
static bool has_faults = true, has_mixed_refuge;

static struct {
    size_t newest_stored;
    int64_t last_success;
    int64_t open; /* entries that have had no outcome */
    bool may_be_disordered;
} peers[PEER_LIMIT];

/* What was received, or settled, before these moments must outlast a crash. */
static int64_t power_cut_horizon, kill_horizon, repeat_horizon;

size_t books_count(void)
{
    return records.count;
}

struct record *books_at(size_t number)
{
    return pointers_at(&records, number);
}

static void add_token(struct text *text, size_t number)
{
    text_format(text, "@0300%032zX@", number);
}

size_t books_add(int instance, int only_peer, struct text *line)
{
    size_t number = records.count;
    struct record *record = memory_zeroed(sizeof *record);
    *record = (struct record){instance, fiber_now(), .is_gone = chance(1)};
    pointers_push(&records, record);
    add_token(line, number);
    text_format(line, " <%zu@sim>", number);

    int sure = only_peer >= 0 ? only_peer : (int)between(0, plan.peer_count - 1);
    for (int i = 0; i < plan.peer_count; i++) {
        const struct peer_plan *peer = &plan.peers[i];
        struct account *account = &record->accounts[i];
        account->is_owed = i == sure || (only_peer < 0 && chance(peer->share));
        account->is_unwanted = has_faults && chance(peer->unwanted);

        /* A provider's refusal takes minutes to stand, so a trickle of them would never end. */
        account->is_bad = chance(2) && (has_faults || !peer->posts);
        account->is_indigestible = has_faults && !peer->is_ordered && between(0, 999) == 0;
        peers[i].open += account->is_owed;
        if (account->is_owed)
            text_format(line, " %s", peer->name);
    }
    text_add_string(line, "\n");
    return number;
}

int64_t books_number(struct span id)
{
    int64_t number;
    if (!span_starts(id, "<") || !span_strip_suffix(&id, "@sim>") ||
        !span_number(span_after(id, 1), 10, &number))
        return -1;
    return (size_t)number < records.count ? number : -1;
}

/* Its halves are in two directories, and are joined only after the later lines have been saved. */
static bool is_split_at_refuge(const struct record *record)
{
    return record->is_split && weather_calm(OF(TROUBLE_REFUGE)) < fiber_now() - record->written;
}

void books_note_stored(int peer, size_t number)
{
    struct record *record = books_at(number);
    struct account *account = &record->accounts[peer];
    account->is_stored = true;
    if (plan.peers[peer].max_size > 0 && spool_is_large(number))
        fail("%s gets %zu, which is past max-article-size", plan.peers[peer].name, number);
    if (plan.peers[peer].is_ordered && plan.instances == 1 && !peers[peer].may_be_disordered &&
        number < peers[peer].newest_stored && account->outcomes == 0 && !account->is_forfeit &&
        !record->may_be_late && !record->may_be_lost && !is_split_at_refuge(record))
        fail("%s gets %zu after %zu", plan.peers[peer].name, number, peers[peer].newest_stored);
    if (number > peers[peer].newest_stored)
        peers[peer].newest_stored = number;
    if (account->is_owed && !record->may_be_late &&
        fiber_now() < record->written + plan.peers[peer].delay - 50 * MILLISECOND)
        fail("%s gets %zu before its delay is over", plan.peers[peer].name, number);
}

void books_note_reply(int peer, struct account *account, bool is_fault)
{
    if (!is_fault)
        peers[peer].last_success = fiber_now();
    else if (account->faults++ == 0)
        account->first_fault = fiber_now();
}

/* An entry from a batch may have no id until its article has been read. */
static int64_t number_of(const char *token, struct span id)
{
    int64_t number;
    if (id.length > 0)
        return books_number(id);
    return strlen(token) == 38 && span_number((struct span){token + 29, 8}, 16, &number) &&
                   (size_t)number < records.count
               ? number
               : -1;
}

/* A peer that fails to store an article has rejected it only if it has stored others meanwhile. If
 * it says "later", that must also have gone on for a day. */
static bool is_truly_rejected(int peer, const struct account *account)
{
    bool has_waited = account->has_failed_plainly || fiber_now() >= account->first_fault + DAY;
    return account->was_rejected ||
           (account->faults >= 3 && peers[peer].last_success >= account->first_fault &&
            has_waited) ||
           (account->has_failed_plainly && weather_calm(OF(TROUBLE_LEAP)) < SECOND);
}

static bool has_evidence(int peer, size_t number, int64_t arrived, enum count outcome)
{
    const struct record *record = books_at(number);
    const struct account *account = &record->accounts[peer];
    switch (outcome) {
    case COUNT_ACCEPTED:
        return account->is_stored;
    case COUNT_REFUSED:
        return account->was_refused || (plan.peers[peer].posts && account->is_stored);
    case COUNT_REJECTED:
        return is_truly_rejected(peer, account);
    case COUNT_MISSING:
        return record->is_gone;
    default:
        return drops_allow(peer, number, arrived);
    }
}

/* Halves of two lines that were each cut short may make a line that innd never wrote. */
static bool is_genuine(const char *peer, const char *token, int64_t number)
{
    struct text genuine = {0};
    add_token(&genuine, number);
    bool matches = number >= 0 && strcmp(genuine.data, token) == 0 && peer[1] == '\0' &&
                   books_at(number)->accounts[peer[0] - 'a'].is_owed;
    text_free(&genuine);
    return matches;
}

void books_note_received(const char *peer, const char *token, struct span id)
{
    int64_t number = number_of(token, id);
    if (number >= 0 && books_at(number)->received == 0)
        books_at(number)->received = fiber_now();
    if (number >= 0 && peer[0] >= 'a' && peer[0] < 'a' + plan.peer_count && peer[1] == '\0')
        books_at(number)->accounts[peer[0] - 'a'].is_received = true;
}

void books_note_outcome(const char *peer, const char *token, struct span id, int64_t arrived,
                        enum count outcome)
{
    int64_t number = number_of(token, id);
    trace("%.*s is %s for %s", SPAN_ARGS(id), count_names[outcome], peer);
    digest_add(number * OUTCOMES + outcome);
    if (peer[0] >= 'a' && peer[0] < 'a' + plan.peer_count && peer[1] == '\0')
        fiber_process()->outcomes[peer[0] - 'a'][outcome]++;
    if (!is_genuine(peer, token, number)) {
        if (weather_calm(OF(TROUBLE_CRASH)) > fiber_now() - EPOCH && plan.instances == 1)
            fail("%s %.*s was never named for %s", token, SPAN_ARGS(id), peer);
        return;
    }
    struct record *record = books_at(number);
    struct account *account = &record->accounts[peer[0] - 'a'];
    if (!has_evidence(peer[0] - 'a', number, arrived, outcome))
        fail("%" PRId64 " counts as %s for %s, without evidence, after %.4f s", number,
             count_names[outcome], peer, (double)(fiber_now() - record->written) / SECOND);
    if (account->outcomes > 0 && !account->may_repeat && !record->is_split &&
        weather_calm(OF(TROUBLE_WRITES) | OF(TROUBLE_REFUGE)) >
            fiber_now() - record->written + AFTERMATH)
        fail("%" PRId64 " has a second outcome for %s; the first was %.1f s ago", number, peer,
             (double)(fiber_now() - account->settled) / SECOND);
    peers[peer[0] - 'a'].open -= account->outcomes++ == 0;
    account->settled = fiber_now();
    account->was_dropped |= outcome == COUNT_DROPPED;

    /* After a failed sync, a worker writes no more checkpoints. */
    account->may_repeat |= fiber_process()->sync_failed != 0;
}

void books_note_forfeit(const char *peer, const char *token, struct span id, int64_t arrived)
{
    int64_t number = number_of(token, id);
    if (!is_genuine(peer, token, number))
        return;
    if (!drops_allow(peer[0] - 'a', number, arrived))
        fail("%" PRId64 " is given up for %s, without cause", number, peer);
    books_at(number)->accounts[peer[0] - 'a'].is_forfeit = true;
}

void books_give_up_order(int peer)
{
    peers[peer].may_be_disordered = true;
}

/* A pending entry may be in two files at that moment. */
static void allow_repeats(int64_t horizon, bool of_pending)
{
    for (size_t i = 0; i < records.count; i++) {
        for (int peer = 0; peer < plan.peer_count; peer++) {
            struct account *account = &books_at(i)->accounts[peer];
            account->may_repeat |= account->outcomes > 0 ? account->settled >= horizon
                                                         : of_pending || account->was_offered;
        }
    }
}

/* A followed file still has the lines. */
static void allow_losses(int64_t horizon)
{
    for (size_t i = 0; i < records.count && !plan.follows_file; i++) {
        struct record *record = books_at(i);
        record->may_be_lost |=
            record->instance >= 0 &&
            (record->received == 0 ? record->is_split : record->received >= horizon);
    }
}

void books_note_kill(void)
{
    allow_repeats(repeat_horizon, true);
    if (weather_calm(OF(TROUBLE_WRITES)) < AFTERMATH)
        allow_losses(kill_horizon);
    weather_note(TROUBLE_CRASH);
}

/* With a limit or a drop, a file may be cut back or removed before the copies in it or from it are
 * synced, and then they must stay. So they must if their lines have missed the journal, or a
 * successor reads them. */
void books_note_failed_sync(int64_t when)
{
    bool has_limit = false;
    for (int peer = 0; peer < plan.peer_count; peer++)
        has_limit |= plan.peers[peer].limit > 0 || drops_has_had_command(peer);
    allow_repeats(repeat_horizon, has_limit || plan.instances > 1 ||
                                      weather_calm(OF(TROUBLE_HANDOVER) | OF(TROUBLE_WRITES)) <
                                          fiber_now() - when + AFTERMATH);
    weather_note(TROUBLE_CRASH);
}

void books_note_power_cut(void)
{
    allow_repeats(0, true);
    allow_losses(power_cut_horizon);
    for (size_t i = 0; i < records.count; i++) {
        struct record *record = books_at(i);
        record->may_be_late |= record->received != 0 || record->is_split;
    }
    weather_note(TROUBLE_CRASH);
}

void books_note_lost_patience(void)
{
    static size_t marked;
    for (; marked < records.count; marked++)
        books_at(marked)->may_be_late = true;
}

void books_note_leap(void)
{
    if (weather_calm(OF(TROUBLE_HANDOVER) | OF(TROUBLE_CRASH) | OF_DISK) < AFTERMATH)
        books_note_lost_patience();
}

void books_note_second_refuge(void)
{
    has_mixed_refuge = true;
}

void books_end_faults(void)
{
    has_faults = false;
}

/* It has lines from before and after those in the backlog directory. Journals can still be sorted,
 * but backlog files cannot. */
static void check_mixed_refuge(void)
{
    has_mixed_refuge &= disk_refuge_usage("journal.").files > 0;
    for (int peer = 0; has_mixed_refuge && peer < plan.peer_count; peer++) {
        if (disk_refuge_usage((char[]){plan.peers[peer].name[0], '.', 'B', '\0'}).files > 0)
            books_give_up_order(peer);
    }
}

void books_tick(void)
{
    check_mixed_refuge();
    int64_t now = fiber_now();
    unsigned stalls = OF(TROUBLE_LEAP) | OF(TROUBLE_SLOW_SPOOL);
    if (weather_calm(OF(TROUBLE_WRITES)) >= AFTERMATH && weather_calm(stalls) >= 2 * SECOND)
        kill_horizon = now - SECOND;
    if (weather_calm(OF_DISK) >= AFTERMATH && weather_calm(stalls) >= REPEATED_TIME)
        repeat_horizon = now - REPEATED_TIME;

    /* A dead worker's journal is safe once another has saved its lines, which may wait for syncs.
     */
    if (weather_calm(OF_DISK & ~OF(TROUBLE_SLOW_BACKLOG)) >= AFTERMATH &&
        weather_calm(stalls | OF(TROUBLE_CRASH) | OF(TROUBLE_HANDOVER)) >=
            (weather_calm(OF(TROUBLE_SLOW_BACKLOG)) < AFTERMATH ? 3 * AFTERMATH : 4 * SECOND))
        power_cut_horizon = now - EXPOSED_TIME;
}

static bool is_pending(const struct record *record, int peer)
{
    const struct account *account = &record->accounts[peer];
    return account->is_owed && account->outcomes == 0 && !account->is_forfeit &&
           !record->may_be_lost;
}

bool books_lack_only_unstorable(void)
{
    for (size_t i = 0; i < records.count; i++) {
        for (int peer = 0; peer < plan.peer_count; peer++) {
            const struct account *account = &books_at(i)->accounts[peer];
            if (is_pending(books_at(i), peer) && !account->is_indigestible &&
                !(account->is_bad && plan.peers[peer].posts))
                return false;
        }
    }
    return true;
}

int64_t books_count_open(int peer)
{
    return peers[peer].open;
}

size_t books_count_pending(int peer, bool only_received, size_t *first)
{
    size_t count = 0;
    for (size_t i = records.count; i-- > 0;) {
        const struct record *record = books_at(i);
        if (is_pending(record, peer) && (record->accounts[peer].is_received || !only_received)) {
            count++;
            *first = i;
        }
    }
    return count;
}

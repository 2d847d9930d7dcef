#include "drops.h"

#include "disk.h"
#include "fiber.h"
#include "spool.h"
#include "weather.h"

#define OF_RESTARTS (OF(TROUBLE_CRASH) | OF(TROUBLE_HANDOVER) | OF(TROUBLE_CONFIG))

enum {
    LONGEST_LINE = 140 /* with every field */
};

static struct {
    struct drop_command command;
    int64_t began; /* the last command; or 0 */
    bool is_under_way;
} peers[PEER_LIMIT];

void drops_begin(int peer, struct drop_command command)
{
    peers[peer].command = command;
    peers[peer].began = fiber_now();
    peers[peer].is_under_way = true;
}

static bool picks(int peer, size_t number, int64_t arrived)
{
    struct drop_command command = peers[peer].command;
    return (command.number < 0 || (size_t)command.number == number) &&
           (command.arrived_before == 0 || arrived < command.arrived_before);
}

/* An entry that another worker has had may be on its way to this one. */
void drops_end(int peer, bool has_worked)
{
    peers[peer].is_under_way = false;
    for (size_t i = 0; has_worked && plan.instances == 1 && i < books_count(); i++) {
        const struct record *record = books_at(i);
        const struct account *account = &record->accounts[peer];
        if (account->is_owed && account->outcomes == 0 && !account->is_forfeit &&
            account->is_received && record->received < peers[peer].began &&
            picks(peer, i, record->received) &&
            weather_calm(OF_RESTARTS) > fiber_now() - record->written)
            fail("the drop leaves %zu for %s", i, plan.peers[peer].name);
    }
}

/* It may take an entry only while the files are past it. Where no line can be there twice, or be
 * blank, so must the pending entries be. */
static bool is_past_limit(int peer)
{
    const struct peer_plan *settings = &plan.peers[peer];
    char prefix[] = {settings->name[0], '.', '\0'};
    bool is_plain = peers[peer].began == 0 &&
                    weather_calm(OF(TROUBLE_CRASH) | OF(TROUBLE_WRITES) | OF(TROUBLE_REFUGE)) >
                        fiber_now() - EPOCH;
    return settings->limit > 0 &&
           max64(disk_usage(prefix).bytes, disk_refuge_usage(prefix).bytes) > settings->limit &&
           (!is_plain || books_count_open(peer) * LONGEST_LINE > settings->limit);
}

/* Under no-backlog, a peer that is well and keeps up loses nothing. */
static bool may_be_unsendable(int peer, size_t number)
{
    const struct peer_plan *settings = &plan.peers[peer];
    const struct record *record = books_at(number);
    return record->instance < 0 || record->is_split || record->accounts[peer].faults > 0 ||
           settings->highwater > 0 || settings->window > 0 || settings->delay > 0 ||
           settings->max_rate > 0 || !settings->streams || settings->is_ordered ||
           plan.instances > 1 ||
           weather_calm(OF_MACHINE | OF(TROUBLE_PEER + peer)) <
               fiber_now() - record->written + plan.response_timeout + AFTERMATH;
}

bool drops_allow(int peer, size_t number, int64_t arrived)
{
    const struct peer_plan *settings = &plan.peers[peer];
    const struct record *record = books_at(number);
    const struct account *account = &record->accounts[peer];
    arrived = later(arrived, record->written - MILLISECOND);
    return (peers[peer].is_under_way && picks(peer, number, arrived)) || is_past_limit(peer) ||
           (settings->posts && spool_is_foreign(number)) ||
           (settings->max_size > 0 && spool_is_large(number)) || account->is_forfeit ||
           account->was_dropped || (settings->has_no_backlog && may_be_unsendable(peer, number)) ||
           (settings->drops_deferred && account->was_deferred) ||
           (settings->max_age > 0 && fiber_now() - arrived > settings->max_age);
}

bool drops_has_had_command(int peer)
{
    return peers[peer].began != 0;
}

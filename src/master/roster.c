#include "outfeed/master/roster.h"

#include "outfeed/base/log.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/peer/pause.h"

#include <stdlib.h>
#include <strings.h>

/* For this long after a start or a reload, another process may be about to let backlogs go. */
#define EAGER_TIME (3 * SECOND)
#define EAGER_RETRY (20 * MILLISECOND)

enum {
    UNCONFIGURED_LIMIT = 4096,
    CLAIMS_A_TURN = 200, /* the kernel walks all of a file's locks for each */
};

struct roster_slot {
    struct peer *peer;
    size_t place;
};

struct roster {
    const struct peer_services *services;
    bool only_configured;
    struct settings *settings;
    struct peer_settings unconfigured;

    struct ring slots;
    struct table by_name;
    size_t unconfigured_count;
    bool has_ordered;

    struct timer *claims;
    int64_t eager_until;
    size_t next_claim; /* the place that the round of claims has got to */
    bool gained, lacking;

    char *stranger; /* the last peer in this scan whose files turned out to be another's */
};

size_t roster_count(const struct roster *roster)
{
    return roster->slots.count;
}

struct peer *roster_at(const struct roster *roster, size_t place)
{
    return ((struct roster_slot *)pointers_at(&roster->slots, place))->peer;
}

size_t roster_awake_count(const struct roster *roster)
{
    return roster->services->awake->count;
}

struct peer *roster_awake_at(const struct roster *roster, size_t index)
{
    return pointers_at(roster->services->awake, index);
}

void roster_let_doze(struct roster *roster)
{
    for (size_t left = roster_awake_count(roster); left > 0; left--)
        peer_doze(pointers_pop(roster->services->awake));
}

struct peer *roster_find(const struct roster *roster, struct span name)
{
    const struct roster_slot *slot = table_find(&roster->by_name, name);
    return slot != NULL ? slot->peer : NULL;
}

bool roster_has_ordered(const struct roster *roster)
{
    return roster->has_ordered;
}

bool roster_is_whole_name(const struct roster *roster, struct span name)
{
    const struct peer *named = roster_find(roster, name);
    for (size_t i = 0; named != NULL && i < roster_count(roster); i++) {
        const struct peer *peer = roster_at(roster, i);
        if (peer != named && strncasecmp(peer_name(peer), name.data, name.length) == 0)
            return false;
    }
    return named != NULL;
}

/* ---- Claims ---- */

static void claim_some(void *owner)
{
    struct roster *roster = owner;
    int64_t now = clock_now();
    bool eagerly = now < roster->eager_until;
    if (phase_is_stopping(roster->services->phase))
        return;
    for (int tries = 0; roster->next_claim < roster_count(roster) && tries < CLAIMS_A_TURN;) {
        struct peer *peer = roster_at(roster, roster->next_claim++);
        if (!peer_wants_claim(peer, eagerly))
            continue;
        tries++;
        if (backlog_claim(peer_backlog(peer))) {
            roster->gained = true;
            peer_wake(peer);
        } else {
            roster->lacking = true;
        }
    }
    if (roster->next_claim < roster_count(roster)) {
        timer_set(roster->claims, 0);
        return;
    }
    if (roster->gained)
        store_request_scan(roster->services->store);
    if (roster->lacking && eagerly)
        timer_set(roster->claims, now + EAGER_RETRY);
    roster->next_claim = 0;
    roster->gained = roster->lacking = false;
}

void roster_claim(struct roster *roster)
{
    bool is_wanted = clock_now() < roster->eager_until;
    for (size_t i = 0; i < roster_awake_count(roster) && !is_wanted; i++)
        is_wanted = peer_wants_claim(roster_awake_at(roster, i), false);
    if (is_wanted)
        timer_advance(roster->claims, 0);
}

/* ---- Who is on it ---- */

struct roster *roster_new(const struct peer_services *services, bool only_configured)
{
    struct roster *roster = memory_zeroed(sizeof *roster);
    *roster = (struct roster){services, only_configured, .claims = timer_new(claim_some, roster)};
    return roster;
}

void roster_free(struct roster *roster)
{
    while (roster->slots.count > 0) {
        struct roster_slot *slot = pointers_pop(&roster->slots);
        peer_free(slot->peer);
        free(slot);
    }
    ring_free(&roster->slots);
    table_free(&roster->by_name);
    timer_free(roster->claims);
    free(roster->stranger);
    free(roster);
}

static struct roster_slot *add_slot(struct roster *roster, struct span name)
{
    struct roster_slot *slot = memory_zeroed(sizeof *slot);
    *slot = (struct roster_slot){peer_new(roster->services, name, &roster->unconfigured),
                                 roster_count(roster)};
    pointers_push(&roster->slots, slot);
    table_add(&roster->by_name, peer_name(slot->peer), slot);
    return slot;
}

static void configure(struct roster *roster, struct peer *peer)
{
    const struct peer_settings *own = settings_find_peer(roster->settings, peer_name(peer));
    roster->unconfigured_count += own == NULL;
    if (own == NULL && roster->settings->dynamic_peers)
        own = settings_add_peer(roster->settings, peer_name(peer));
    peer_configure(peer, own != NULL ? own : &roster->unconfigured, own != NULL);
    roster->has_ordered |= peer_is_ordered(peer);
    roster->eager_until = own != NULL ? clock_now() + EAGER_TIME : roster->eager_until;
}

void roster_configure(struct roster *roster, struct settings *settings)
{
    roster->settings = settings;
    roster->unconfigured = settings->defaults;
    roster->unconfigured.no_backlog = roster->unconfigured.backlog_feed_first = false;
    roster->unconfigured.backlog_limit = roster->unconfigured.max_age = 0;
    roster->unconfigured_count = 0;
    roster->has_ordered = false;
    for (size_t i = 0; i < settings->peer_count; i++) {
        struct span name = span_of(settings->peers[i]->name);
        if (roster_find(roster, name) == NULL)
            add_slot(roster, name);
    }
    for (size_t i = 0; i < roster_count(roster); i++)
        configure(roster, roster_at(roster, i));
    roster->next_claim = 0;
    claim_some(roster);
}

bool roster_admit(struct roster *roster, struct span name, size_t *place)
{
    const struct roster_slot *slot = table_find(&roster->by_name, name);
    if (slot == NULL) {
        if (!peer_name_is_valid(name) || roster->unconfigured_count >= UNCONFIGURED_LIMIT)
            return false;
        slot = add_slot(roster, name);
        configure(roster, slot->peer);
        if (peer_is_configured(slot->peer))
            roster_claim(roster);
        else
            log_warning("ME unconfigured peer %s: its articles are kept until it is configured",
                        peer_name(slot->peer));
    }
    *place = slot->place;
    return true;
}

/* ---- Scans ---- */

static struct peer *admit_for_file(struct roster *roster, struct span name)
{
    size_t place;
    if (roster->only_configured || (roster->stranger != NULL && span_is(name, roster->stranger)))
        return NULL;
    free(roster->stranger);
    roster->stranger = memory_substring(name.data, name.length);
    if (store_is_claimed_elsewhere(roster->services->store, BACKLOG_CLAIM, roster->stranger) ||
        !roster_admit(roster, name, &place))
        return NULL;
    return roster_at(roster, place);
}

bool roster_notice(struct roster *roster, const char *file_name)
{
    struct span name;
    if (backlog_parse_name(file_name, &name)) {
        struct peer *peer = roster_find(roster, name);
        if (peer == NULL)
            peer = admit_for_file(roster, name);
        return peer != NULL && backlog_notice(peer_backlog(peer), file_name);
    }
    struct peer *peer = pause_parse_name(file_name, &name) ? roster_find(roster, name) : NULL;
    if (peer != NULL)
        peer_notice_pause(peer, file_name);
    return false;
}

void roster_end_scan(struct roster *roster)
{
    for (size_t i = 0; i < roster_awake_count(roster); i++)
        peer_end_scan(roster_awake_at(roster, i));
    free(roster->stranger);
    roster->stranger = NULL;
}

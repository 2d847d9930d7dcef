#include "outfeed/peer/snapshot.h"

#include "outfeed/peer/outcome.h"
#include "outfeed/peer/refeed_guard.h"

#include <string.h>

#define USUAL_HANDOVER_TIME (10 * SECOND)

static const struct {
    const char *name;
    bool is_held, may_send, is_up;
} states[PEER_STATES] = {
    [PEER_UNCONFIGURED] = {"unconfigured", .is_held = true},
    [PEER_PAUSED] = {"paused", .is_held = true},
    [PEER_QUEUE_ONLY] = {"queue-only", .is_held = true},
    [PEER_WAITING] = {"waiting"},
    [PEER_DOWN] = {"down", .may_send = true},
    [PEER_CONNECTING] = {"connecting", .may_send = true, .is_up = true},
    [PEER_IDLE] = {"idle", .may_send = true, .is_up = true},
    [PEER_DEFERRING] = {"deferring", .may_send = true, .is_up = true},
    [PEER_FEEDING] = {"feeding", .may_send = true, .is_up = true},
};

const char *peer_state_name(enum peer_state state)
{
    return states[state].name;
}

bool peer_state_is_held(enum peer_state state)
{
    return states[state].is_held;
}

bool peer_state_may_send(enum peer_state state)
{
    return states[state].may_send;
}

bool peer_state_is_up(enum peer_state state)
{
    return states[state].is_up;
}

static const char *explain_state(const struct peer_snapshot *peer)
{
    switch (peer->state) {
    case PEER_UNCONFIGURED:
        return "the configuration has no such peer";
    case PEER_PAUSED:
        return "the peer is paused; `ctloutfeed go` ends that";
    case PEER_QUEUE_ONLY:
        return "queue-only is set";
    case PEER_WAITING:
        if (peer->is_in_refuge)
            return "older articles go first, and are in the backlog directory that cannot be used";
        return peer->is_claimed ? "older articles, which another outfeed has or has left, go first"
                                : "another outfeed has yet to hand over the backlog";
    case PEER_DOWN:
        return "the peer is down";
    case PEER_CONNECTING:
        return "a connection is being opened";
    case PEER_DEFERRING:
        return "the peer puts every article off";
    default:
        return NULL;
    }
}

static const char *explain_idleness(const struct peer_snapshot *peer)
{
    if (peer->is_starting)
        return "outfeed is starting or stopping, or initial-sleep is set";
    if (!peer->is_claimed && peer->pending.backlog.entries > 0)
        return "another outfeed sends the backlog";
    if (peer->settings->delay > 0 && peer->last_deferral == 0)
        return "delay holds them";
    return peer->settings->delay > 0 ? "delay holds them, or the peer has put them off"
                                     : "they were put off, and wait for their next try";
}

bool snapshot_is_unreadable(const struct peer_snapshot *peer, int64_t now)
{
    return peer->pending.count > 0 && peer->last_unreadable > now - 2 * LONGEST_POSTPONEMENT;
}

bool snapshot_is_blocked(const struct peer_snapshot *peer, int64_t now)
{
    return peer->predecessor_since != 0 && now >= peer->predecessor_since + USUAL_HANDOVER_TIME &&
           (peer->state == PEER_WAITING ? peer->pending.count > 0
                                        : !peer->is_claimed && peer->pending.backlog.entries > 0);
}

void snapshot_explain(const struct peer_snapshot *peer, int64_t now, struct text *out)
{

    if (peer->backlog_error != 0)
        text_format(out, "a file of its backlog cannot be read: %s",
                    strerror(-peer->backlog_error));
    else if (peer->pending.count == 0)
        return;
    else if (explain_state(peer) != NULL)
        text_add_string(out, explain_state(peer));
    else if (peer->is_held)
        text_add_string(out, REFEED_ADVICE);
    else if (snapshot_is_unreadable(peer, now))
        text_format(out, "articles cannot be read now: %s", peer->unreadable_cause);
    else if (peer->last_break > now - 2 * LONGEST_DEFERRAL)
        text_format(out, BREAK_WORDS, peer->breaking_id);
    else if (peer->state == PEER_IDLE)
        text_add_string(out, explain_idleness(peer));
}

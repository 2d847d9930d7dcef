#include "outfeed/feed/spill.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/feed/keeper.h"

/* An entry in memory pins the journal from its line on, with all other peers' lines. */
#define LONGEST_STAY (10 * SECOND)

enum {
    TRIM_LIMIT = 16384, /* entries dropped in one go, before the loop gets a turn */
    KEPT_CAPACITY = 256,
};

static void spill(struct peer *peer, struct ring *queue, size_t count)
{
    struct keeper *keeper = peer->master->keeper;
    if (count > 0 && peer->settings->no_backlog) {
        log_trouble(peer->name, "articles that cannot be sent are dropped, as no-backlog is set");
        for (; count > 0; count--)
            peer_settle(peer, entries_pop(queue), COUNT_DROPPED, 0);
    } else if (count > 0 && keeper_may_write(keeper)) {
        size_t before = queue->count;
        enum backlog_kind kind = queue == &peer->deferred ? BACKLOG_DEFERRED : BACKLOG_WAITING;
        keeper_note_write(keeper, backlog_append(peer->backlog, kind, queue, count));

        int64_t saved = kind == BACKLOG_WAITING ? (int64_t)(before - queue->count) : 0;
        peer->counts.of[COUNT_SPOOLED] += saved;
        peer->counts.of[COUNT_SPOOLED_ON_CLOSE] += peer->pool.count == 0 ? saved : 0;
        if (queue->count < before)
            peer_wake(peer, 0);
    }
}

static void shrink(struct ring *queue)
{
    if (queue->count == 0 && queue->capacity > KEPT_CAPACITY)
        ring_free(queue);
}

void spill_overflow(struct peer *peer)
{
    size_t count = peer->live.count, limit = (size_t)peer->settings->host_queue_highwater;
    if (peer_is_ordered(peer) && !peer->settings->no_backlog) {
        /* At a flush, all of the old process's entries must be on disk before any of the new one's.
         */
        if (backlog_is_claimed(peer->backlog))
            spill_live(peer);
    } else if (count > limit) {
        spill(peer, &peer->live, count - limit + (peer->settings->no_backlog ? 0 : limit / 3));
    }
}

void spill_live(struct peer *peer)
{
    spill(peer, &peer->live, peer->live.count);
}

void spill_deferred(struct peer *peer)
{
    if (!peer->settings->no_backlog)
        spill(peer, &peer->deferred, peer->deferred.count);
}

/* An entry that waits its turn in strict order keeps its place in the .R file. */
static void spill_retries(struct peer *peer)
{
    if (!peer_is_ordered(peer) ||
        (peer->retry.count > 0 && entries_at(&peer->retry, 0)->home != HOME_BACKLOG))
        spill(peer, &peer->retry, peer->retry.count);
}

void spill_all(struct peer *peer)
{
    spill_retries(peer);
    spill_live(peer);
    spill(peer, &peer->deferred, peer->deferred.count);
    shrink(&peer->live);
    shrink(&peer->deferred);
}

/* How many at the head of the live queue are in no file, or have been here too long. */
static size_t count_overdue(const struct peer *peer, int64_t now)
{
    int64_t unsaved_end = journal_unsaved_end(peer->master->journal);
    size_t count = 0;
    while (count < peer->live.count) {
        const struct entry *entry = entries_at(&peer->live, count);
        if (entry->position >= unsaved_end && now - entry->arrived < LONGEST_STAY)
            break;
        count++;
    }
    return count;
}

void spill_tick(struct peer *peer, int64_t now)
{
    enum peer_state state = peer_state(peer);
    if ((state <= PEER_DOWN && state != PEER_WAITING) || peer->master->phase > PHASE_RUNNING) {
        spill_all(peer);
    } else if (!peer->settings->no_backlog) {
        size_t overdue = count_overdue(peer, now);
        if (overdue > 0 ||
            (peer->retry.count > 0 && now - entries_at(&peer->retry, 0)->arrived > LONGEST_STAY))
            spill_retries(peer);
        spill(peer, &peer->live, overdue);
        spill_deferred(peer);
    }
    if (!backlog_is_claimed(peer->backlog))
        backlog_offer_files(peer->backlog, now);
    spill_trim(peer, now);
    shrink(&peer->live);
    shrink(&peer->retry);
    shrink(&peer->deferred);
}

/* The bytes that must go for the backlog to be within backlog-limit again. */
static int64_t excess(const struct peer *peer)
{
    const struct peer_settings *settings = peer->settings;
    if (settings->backlog_limit == 0)
        return 0;
    struct backlog_totals totals = backlog_totals(peer->backlog);
    return totals.bytes > settings_backlog_highwater(settings)
               ? totals.unread_bytes - settings->backlog_limit
               : 0;
}

void spill_trim(struct peer *peer, int64_t now)
{
    int64_t max_age = peer->settings->max_age, surplus = excess(peer), retry;
    if (surplus <= 0 && (max_age == 0 || backlog_totals(peer->backlog).oldest >= now - max_age))
        return;

    struct entry *entry;
    int dropped = 0;
    for (; dropped < TRIM_LIMIT && (entry = backlog_peek(peer->backlog, NEVER, &retry)) != NULL;
         dropped++) {
        if (surplus <= 0 && (max_age == 0 || now - entry->arrived <= max_age))
            break;
        surplus -= backlog_peeked_size(peer->backlog);
        peer_settle(peer, backlog_take(peer->backlog), COUNT_DROPPED, now);
    }
    if (dropped > 0)
        log_trouble(peer->name,
                    "dropping the oldest of its backlog, which is past backlog-limit or max-age");
    if (dropped == TRIM_LIMIT)
        peer_wake(peer, 0);
}

static void add_open(void *owner, const struct entry *entry)
{
    struct mark *marks = owner;
    mark_add_open(&marks[entry->home], entry->position);
}

void spill_commit(struct peer *peer)
{
    struct journal *journal = peer->master->journal;
    struct mark marks[] = {[HOME_JOURNAL] = {0}, [HOME_BACKLOG] = {0}},
                *held = &marks[HOME_JOURNAL];
    peer_visit_taken(peer, add_open, marks);
    held->next = peer->live.count > 0 ? entries_at(&peer->live, 0)->position : journal_end(journal);
    if (peer->live.count > 0 || held->open.count > 0)
        journal_hold(journal, peer->name, held);
    backlog_commit(peer->backlog, &marks[HOME_BACKLOG]);
    ring_free(&marks[HOME_JOURNAL].open);
    ring_free(&marks[HOME_BACKLOG].open);
}

#include "outfeed/base/log.h"
#include "outfeed/peer/parts.h"

#include "outfeed/peer/trim.h"

#include <stdlib.h>

/* Another process that still feeds the peer after this long is a neighbour, not a predecessor. */
#define CLAIM_TIME (2 * SECOND)
#define PATIENT_CLAIM_TIME (5 * SECOND)

enum {
    PATIENT_FAILURES = 3
};

static void run(void *peer)
{
    peer_run(peer);
}

struct peer *peer_new(const struct peer_services *services, struct span name,
                      const struct peer_settings *unconfigured)
{
    struct peer *peer = memory_zeroed(sizeof *peer);
    const struct peer_context *context = &peer->context;
    peer->context = (struct peer_context){.services = services,
                                          .name = memory_substring(name.data, name.length),
                                          .settings = unconfigured,
                                          .ordered = false,
                                          .timer = timer_new(run, peer)};
    peer->ledger = (struct ledger){.context = context};
    peer->backoff = (struct backoff){.context = context};
    peer->outcomes = (struct outcomes){
        .queues = &peer->queues, .throttle = &peer->throttle, .guard = &peer->guard};
    queues_init(&peer->queues, context, &peer->ledger);
    statistics_start(&peer->statistics, &peer->ledger, clock_now());
    peer->holders =
        (struct holders){.queues = &peer->queues,
                         .pool = pool_new((struct pool_setup){.context = context,
                                                              .outcomes = &peer->outcomes,
                                                              .backoff = &peer->backoff,
                                                              .statistics = &peer->statistics,
                                                              .totals = &peer->ledger.counts,
                                                              .run = run,
                                                              .owner = peer})};
    peer->selection = (struct selection){
        .holders = peer->holders, .throttle = &peer->throttle, .guard = &peer->guard};
    peer->guard = (struct refeed_guard){.backlog = peer->queues.backlog};
    peer->drop = (struct drop){.holders = peer->holders};
    pause_load(&peer->pause, services->store, context->name, NULL);
    return peer;
}

void peer_free(struct peer *peer)
{
    drop_end(&peer->drop);
    pool_free(peer->holders.pool);
    queues_free(&peer->queues);
    outcomes_free(&peer->outcomes);
    ledger_free(&peer->ledger);
    backoff_free(&peer->backoff);
    pause_free(&peer->pause);
    timer_free(peer->context.timer);
    free(peer->context.name);
    free(peer);
}

void peer_forgive(struct peer *peer)
{
    backoff_forgive(&peer->backoff);
    throttle_hasten(&peer->throttle);
    peer_wake(peer);
}

void peer_configure(struct peer *peer, const struct peer_settings *settings, bool is_configured)
{
    if (peer->is_configured && !is_configured) {
        log_notice("%s: no longer configured; its backlog is kept", peer->context.name);
        pool_close(peer->holders.pool);
        store_hurry(peer->context.services->store);
    } else if (!settings_same_connection(peer->context.settings, settings) ||
               settings->queue_only) {
        pool_retire(peer->holders.pool);
    }
    peer->is_configured = is_configured;
    peer->release_commit = 0;
    peer->context.settings = settings;
    if (is_configured)
        peer->context.ordered = settings_is_ordered(settings);
    pool_configure(peer->holders.pool);
    backlog_set_rules(peer->queues.backlog,
                      (struct backlog_rules){.limit = settings->backlog_limit,
                                             .highwater = settings_backlog_highwater(settings),
                                             .ordered = peer->context.ordered});
    if (!is_configured)
        peer_spill(peer);
    peer_forgive(peer);
}

const char *peer_name(const struct peer *peer)
{
    return peer->context.name;
}

bool peer_is_configured(const struct peer *peer)
{
    return peer->is_configured;
}

bool peer_is_ordered(const struct peer *peer)
{
    return peer->context.ordered;
}

bool peer_is_connected(const struct peer *peer)
{
    return pool_count(peer->holders.pool) > 0;
}

/* Older lines cannot be put in order on a full disk until some have been sent. Those in the backlog
 * and in dead workers' journals are in order already. */
static bool can_make_room(const struct peer *peer)
{
    const struct queues *queues = &peer->queues;
    return peer->context.services->store->write_error != 0 && backlog_is_ready(queues->backlog) &&
           (!backlog_is_empty(queues->backlog) || entry_count(HOME_SOURCE) > 0);
}

/* For the process that has the backlog: it may hang, or our lines may have no way to it. */
static bool is_waiting_in_vain(const struct peer *peer)
{
    const struct peer_services *services = peer->context.services;
    if (store_time_failing(services->store) >= PREDECESSOR_PATIENCE)
        return true;
    if (services->predecessor_since != 0)
        return clock_now() >= services->started + PREDECESSOR_PATIENCE;
    return store_error(services->store) != 0 &&
           (services->order_is_known || !peer->context.ordered) &&
           backlog_is_empty(peer->queues.backlog);
}

/* The rest of a dead worker's journal waits for an entry that was offered while the disk was full.
 */
static bool has_begun_recovered(const struct peer *peer)
{
    return queues_count(&peer->queues, QUEUE_RETRY) > 0 &&
           queues_at(&peer->queues, QUEUE_RETRY, 0)->home == HOME_SOURCE;
}

/* Lines that must go behind a neighbour's backlog reach it through the files. With no-backlog they
 * cannot, and so wait only in strict order, and only for files that are there. */
static bool awaits_handover(const struct peer *peer)
{
    const struct peer_context *context = &peer->context;
    const struct backlog *backlog = peer->queues.backlog;
    const struct peer_services *services = context->services;
    if ((context->ordered && !services->order_is_known && !can_make_room(peer) &&
         !has_begun_recovered(peer)) ||
        (context->settings->backlog_feed_first && services->is_in_refuge))
        return true;
    if (!backlog_is_claimed(backlog) && is_waiting_in_vain(peer))
        return false;
    if (context->settings->backlog_feed_first &&
        (!context->settings->no_backlog || backlog_is_claimed(backlog) ||
         (context->ordered && !backlog_is_empty(backlog))))
        return !backlog_is_ready(backlog);
    return !backlog_is_claimed(backlog) && clock_now() < context->services->started + CLAIM_TIME;
}

enum peer_state peer_state(const struct peer *peer)
{
    const struct pool *pool = peer->holders.pool;
    if (!peer->is_configured)
        return PEER_UNCONFIGURED;
    if (peer->pause.reason != NULL)
        return PEER_PAUSED;
    if (peer->context.settings->queue_only)
        return PEER_QUEUE_ONLY;
    if (awaits_handover(peer))
        return PEER_WAITING;
    if (pool_count(pool) == 0 && peer->backoff.failures > 0)
        return PEER_DOWN;
    if (pool_count(pool) == 0)
        return pool_is_dialling(pool) ? PEER_CONNECTING : PEER_IDLE;
    if (throttle_is_on(&peer->throttle))
        return PEER_DEFERRING;
    return peer->has_work || pool_in_flight(pool) > 0 ? PEER_FEEDING : PEER_IDLE;
}

/* ---- Feeding ---- */

bool peer_receive(struct peer *peer, struct entry *entry)
{
    bool is_first = !peer->has_news;
    peer->has_news = true;
    peer_rouse(peer);
    queues_receive(&peer->queues, entry);
    return is_first;
}

void peer_wake(struct peer *peer)
{
    peer_rouse(peer);
    context_wake(&peer->context, 0);
}

void peer_run(struct peer *peer)
{
    pool_collect(peer->holders.pool);
    const struct peer_services *services = peer->context.services;
    int64_t now = clock_now();
    enum peer_state state = peer_state(peer);
    peer->was_waiting = state == PEER_WAITING;
    peer->has_work = false;
    peer->has_news = peer->awaits_more;
    peer_rouse(peer);
    if (peer_is_dropping(peer)) {
        drop_go_on(&peer->drop);
        return;
    }

    if (services->phase == PHASE_RUNNING && peer_state_may_send(state) && !peer->awaits_more) {
        peer->has_work = selection_hand_out(&peer->selection, now);
        if (now < peer_end_of_sleep(peer))
            context_wake(&peer->context, peer_end_of_sleep(peer));
        else
            pool_tend(peer->holders.pool, peer->has_work, now);
    } else if (state == PEER_WAITING && now < services->started + CLAIM_TIME) {
        context_wake(&peer->context, services->started + CLAIM_TIME);
    }
    pool_run(peer->holders.pool, now);
    pool_keep_beat(peer->holders.pool, peer->expects_beat && !peer->has_work);
    if (state != PEER_PAUSED || !peer->context.settings->no_backlog)
        spill_overflow(peer->holders);
    if (peer_may_trim(peer))
        trim_to_backlog_limit(peer->holders);
    statistics_note_counts(&peer->statistics, now);

    /* All is settled. Doing the commit while the loop is awake saves a wake-up. */
    if (entry_count(HOME_JOURNAL) == 0)
        store_tick_early(services->store);
}

void peer_await_more(struct peer *peer)
{
    peer->awaits_more = true;
}

void peer_miss_beat(struct peer *peer)
{
    if (peer->has_news)
        return;
    peer->expects_beat = false;
    pool_keep_beat(peer->holders.pool, false);
}

void peer_take_news(struct peer *peer, bool is_on_beat)
{
    peer->expects_beat = is_on_beat;
    peer->awaits_more = false;
    spill_recovered(peer->holders);
    peer_run(peer);
}

void peer_enter_phase(struct peer *peer)
{
    enum phase phase = peer->context.services->phase;
    if (phase == PHASE_FINISHING)
        pool_retire(peer->holders.pool);
    else if (phase == PHASE_CLOSED)
        pool_close(peer->holders.pool);
    if (phase_is_stopping(phase)) {
        drop_end(&peer->drop);
        peer_spill(peer);
    }
    if (phase == PHASE_CLOSED)
        trim_to_backlog_limit(peer->holders);
    /* A stop that has to wait comes here again and again, and must not make a file each time. */
    if (phase == PHASE_CLOSED && clock_now() >= peer->next_offer) {
        backlog_offer_files(peer->queues.backlog, NEVER);
        peer->next_offer = clock_now() + SECOND;
    }
    peer_wake(peer);
}

bool peer_is_busy(struct peer *peer, bool patient)
{
    const struct backlog *backlog = peer->queues.backlog;
    enum peer_state state = peer_state(peer);
    if (peer_state_is_held(state) ||
        (state == PEER_DOWN && (!patient || peer->backoff.failures >= PATIENT_FAILURES)))
        return false;
    if (backlog_is_claimed(backlog) && !backlog_is_ready(backlog) && backlog_error(backlog) == 0)
        return true;
    if (patient && state == PEER_WAITING)
        return clock_now() < peer->context.services->started + PATIENT_CLAIM_TIME;
    if (peer->context.ordered && refeed_guard_is_held(&peer->guard))
        return false;
    if (patient)
        return peer_count_pending(peer).in_memory > 0 ||
               (backlog_is_claimed(backlog) && !backlog_is_empty(backlog));
    if (state == PEER_WAITING)
        return queues_count(&peer->queues, QUEUE_LIVE) > 0;
    return state != PEER_DEFERRING && (peer->has_work || pool_in_flight(peer->holders.pool) > 0 ||
                                       backlog_awaits_removal(backlog));
}

bool peer_awaits_verdicts(struct peer *peer)
{
    return !pool_is_empty_handed(peer->holders.pool);
}

#include "outfeed/peer/peer.h"

#include "outfeed/base/log.h"
#include "outfeed/peer/pause.h"
#include "outfeed/peer/pins.h"
#include "outfeed/peer/selection.h"
#include "outfeed/peer/trim.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

/* Another process that still feeds the peer after this long is a neighbour, not a predecessor. */
#define HANDOVER_TIME (2 * SECOND)
#define PATIENT_HANDOVER_TIME (5 * SECOND)

enum {
    PATIENT_FAILURES = 3
};

struct peer {
    struct peer_context context;
    bool is_configured;
    bool is_awake;
    bool has_news;      /* entries have come since it last ran */
    bool awaits_more;   /* and it offers nothing until peer_take_news() */
    int64_t next_offer; /* of its files, once it is closed */
    bool has_work;      /* when it last ran, an entry was left waiting for a connection */

    uint64_t release_commit; /* after which its backlog can be let go; or 0 */

    struct holders holders;
    struct queues queues;
    struct selection selection;
    struct throttle throttle;
    struct outcomes outcomes;
    struct backoff backoff;
    struct pause pause;
    struct refeed_guard guard;
    struct drop drop;
    struct ledger ledger;
    struct statistics statistics;
};

static void rouse(struct peer *peer)
{
    if (!peer->is_awake)
        pointers_push(peer->context.services->awake, peer);
    peer->is_awake = true;
}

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
    peer->drop = (struct drop){.holders = peer->holders, .guard = &peer->guard};
    pause_load(&peer->pause, services->store, context->name, NULL);
    return peer;
}

void peer_free(struct peer *peer)
{
    drop_end(&peer->drop);
    pool_free(peer->holders.pool);
    queues_free(&peer->queues);
    outcomes_free(&peer->outcomes);
    backoff_free(&peer->backoff);
    pause_free(&peer->pause);
    timer_free(peer->context.timer);
    free(peer->context.name);
    free(peer);
}

static void forgive(struct peer *peer)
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
    forgive(peer);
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

/* Lines that must go behind a neighbour's backlog reach it through the files. With no-backlog they
 * cannot, and so wait no longer than any others. */
static bool awaits_handover(const struct peer *peer)
{
    const struct peer_context *context = &peer->context;
    const struct backlog *backlog = peer->queues.backlog;
    if (context->ordered && !context->services->order_is_known)
        return true;
    if (context->settings->backlog_feed_first &&
        (!context->settings->no_backlog || backlog_is_claimed(backlog)))
        return !backlog_is_ready(backlog);
    return !backlog_is_claimed(backlog) && clock_now() < context->services->started + HANDOVER_TIME;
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
    rouse(peer);
    queues_receive(&peer->queues, entry);
    return is_first;
}

void peer_wake(struct peer *peer)
{
    rouse(peer);
    context_wake(&peer->context, 0);
}

static int64_t end_of_sleep(const struct peer_services *services)
{
    return services->started + services->settings->initial_sleep;
}

/* Once it is closed, the last commit may have begun, and would not know of a drop. */
static bool may_trim(const struct peer *peer)
{
    return !peer_is_dropping(peer) && peer->context.services->phase != PHASE_CLOSED;
}

void peer_run(struct peer *peer)
{
    const struct peer_services *services = peer->context.services;
    int64_t now = clock_now();
    enum peer_state state = peer_state(peer);
    peer->has_work = false;
    peer->has_news = peer->awaits_more;
    rouse(peer);
    if (peer_is_dropping(peer)) {
        drop_go_on(&peer->drop);
        return;
    }

    if (services->phase == PHASE_RUNNING && peer_state_may_send(state) && !peer->awaits_more) {
        peer->has_work = selection_hand_out(&peer->selection, now);
        if (now < end_of_sleep(services))
            context_wake(&peer->context, end_of_sleep(services));
        else
            pool_tend(peer->holders.pool, peer->has_work, now);
    } else if (state == PEER_WAITING && now < services->started + HANDOVER_TIME) {
        context_wake(&peer->context, services->started + HANDOVER_TIME);
    }
    pool_run(peer->holders.pool, now);
    if (state != PEER_PAUSED || !peer->context.settings->no_backlog)
        spill_overflow(peer->holders);
    if (may_trim(peer))
        trim_to_backlog_limit(peer->holders);
}

void peer_await_more(struct peer *peer)
{
    peer->awaits_more = true;
}

void peer_take_news(struct peer *peer)
{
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

static void add_pending(void *owner, struct entry **entry)
{
    struct pending *pending = owner;
    pending->in_memory++;
    pending->oldest = earlier(pending->oldest, (*entry)->arrived);
}

static struct pending count_pending(struct peer *peer)
{
    struct backlog *backlog = peer->queues.backlog;
    struct pending pending = {.in_memory = (int64_t)queues_count(&peer->queues, QUEUE_LIVE),
                              .oldest = backlog_oldest(backlog),
                              .backlog = backlog_totals(backlog)};
    if (pending.in_memory > 0)
        pending.oldest = earlier(pending.oldest, queues_at(&peer->queues, QUEUE_LIVE, 0)->arrived);
    holders_visit_taken(peer->holders, add_pending, &pending);
    pending.count = pending.in_memory + pending.backlog.entries;
    return pending;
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
        return clock_now() < peer->context.services->started + PATIENT_HANDOVER_TIME;
    if (peer->context.ordered && refeed_guard_is_held(&peer->guard))
        return false;
    if (patient)
        return count_pending(peer).in_memory > 0 ||
               (backlog_is_claimed(backlog) && !backlog_is_empty(backlog));
    if (state == PEER_WAITING)
        return queues_count(&peer->queues, QUEUE_LIVE) > 0;
    return state != PEER_DEFERRING && (peer->has_work || pool_in_flight(peer->holders.pool) > 0 ||
                                       backlog_awaits_removal(backlog));
}

/* ---- Keeping its entries safe ---- */

size_t peer_spillable(const struct peer *peer)
{
    return queues_count(&peer->queues, QUEUE_LIVE) + queues_count(&peer->queues, QUEUE_DEFERRED) +
           queues_count(&peer->queues, QUEUE_RECOVERED) + queues_count(&peer->queues, QUEUE_HELD);
}

size_t peer_queue_memory(const struct peer *peer)
{
    return peer->queues.in_memory[QUEUE_LIVE].bytes + peer->queues.in_memory[QUEUE_DEFERRED].bytes;
}

/* An operator who holds a peer means its articles to wait, even under no-backlog. */
void peer_spill(struct peer *peer)
{
    if (!peer_is_dropping(peer))
        spill_all(peer->holders, peer_state_is_held(peer_state(peer)));
}

bool peer_has_unsaved(struct peer *peer)
{
    return pins_have_unsaved(peer->holders);
}

void peer_tick(struct peer *peer, int64_t now)
{
    struct backlog *backlog = peer->queues.backlog;
    enum peer_state state = peer_state(peer);
    if (peer_state_is_held(state) || state == PEER_DOWN ||
        phase_is_stopping(peer->context.services->phase))
        peer_spill(peer);
    else if (!peer_is_dropping(peer))
        spill_overdue(peer->holders, now);
    pins_move(peer->holders);
    if (!backlog_is_claimed(backlog))
        backlog_offer_files(backlog, now);
    if (may_trim(peer)) {
        trim_to_backlog_limit(peer->holders);
        trim_to_max_age(peer->holders, now);
    }
    queues_shrink(&peer->queues);
    peer_report(peer, now);

    struct queue_sample sample = {.live = (int64_t)queues_count(&peer->queues, QUEUE_LIVE),
                                  .deferred = backlog_totals(backlog).deferred,
                                  .connected = pool_count(peer->holders.pool) > 0};
    if (statistics_tick(&peer->statistics, sample, now))
        pool_checkpoint(peer->holders.pool, now);
}

static bool has_nothing_to_do(const struct peer *peer, int64_t now)
{
    const struct backlog *backlog = peer->queues.backlog;
    return peer_state_may_send(peer_state(peer)) && pool_is_empty_handed(peer->holders.pool) &&
           peer_spillable(peer) + queues_count(&peer->queues, QUEUE_RETRY) == 0 &&
           backlog_is_at_rest(backlog) && !peer_wants_claim(peer, false) &&
           !peer_is_dropping(peer) && statistics_are_still(&peer->statistics, now);
}

void peer_doze(struct peer *peer, int64_t now)
{
    peer->is_awake = false;
    if (has_nothing_to_do(peer, now))
        context_wake(&peer->context, statistics_next_line(&peer->statistics));
    else
        rouse(peer);
}

/* Another instance may be taking the peer on. In strict order an entry that waits its turn keeps
 * its place in the .R file, by the checkpoint. */
static bool may_release_backlog(const struct peer *peer)
{
    const struct queues *queues = &peer->queues;
    size_t retries = queues_count(queues, QUEUE_RETRY);
    return !peer->is_configured && !peer_is_dropping(peer) && backlog_is_claimed(queues->backlog) &&
           queues_count(queues, QUEUE_DEFERRED) == 0 &&
           (retries == 0 ||
            (peer->context.ordered && queues_at(queues, QUEUE_RETRY, 0)->home == HOME_BACKLOG));
}

void peer_commit(struct peer *peer)
{
    spill_commit(peer->holders);
    peer->release_commit =
        may_release_backlog(peer) ? store_next_commit_number(peer->context.services->store) : 0;
}

void peer_end_commit(struct peer *peer)
{
    if (peer->release_commit != 0 && may_release_backlog(peer) &&
        store_is_safe(peer->context.services->store, peer->release_commit)) {
        queues_leave_to_backlog(&peer->queues);
        backlog_unclaim(peer->queues.backlog);
    }
    if (backlog_awaits_removal(peer->queues.backlog))
        peer_wake(peer);
}

/* ---- Its files ---- */

bool peer_wants_claim(const struct peer *peer, bool eagerly)
{
    const struct backlog *backlog = peer->queues.backlog;
    return peer->is_configured && !backlog_is_claimed(backlog) &&
           (eagerly || !backlog_is_empty(backlog) || backlog_has_held(backlog) ||
            peer->context.settings->backlog_feed_first);
}

struct backlog *peer_backlog(struct peer *peer)
{
    rouse(peer);
    return peer->queues.backlog;
}

static void follow_pause(struct peer *peer, bool was_paused)
{
    if (peer->pause.reason != NULL)
        pool_retire(peer->holders.pool);
    else if (was_paused)
        forgive(peer);
}

void peer_notice_pause(struct peer *peer, const char *file_name)
{
    rouse(peer);
    pause_load(&peer->pause, peer->context.services->store, peer->context.name, file_name);
    follow_pause(peer, false);
}

void peer_end_scan(struct peer *peer)
{
    struct backlog *backlog = peer->queues.backlog;
    bool was_paused = peer->pause.reason != NULL, was_ready = backlog_is_ready(backlog);
    backlog_end_scan(backlog);
    pause_end_scan(&peer->pause, peer->context.services->store);
    follow_pause(peer, was_paused);
    if (!backlog_is_empty(backlog) || backlog_is_ready(backlog) != was_ready ||
        peer_is_dropping(peer))
        peer_wake(peer);
}

/* ---- The operator ---- */

int peer_set_pause(struct peer *peer, const char *reason)
{
    int result = pause_set(&peer->pause, peer->context.services->store, peer->context.name, reason);
    follow_pause(peer, true);
    return result;
}

void peer_retry_now(struct peer *peer)
{
    pool_restart(peer->holders.pool);
    selection_hasten(&peer->selection);
    forgive(peer);
}

void peer_set_trace(struct peer *peer, bool on)
{
    pool_set_trace(peer->holders.pool, on);
}

int peer_resume_refeed(struct peer *peer)
{
    spill_deferred(peer->holders);
    int result =
        backlog_claim(peer->queues.backlog) ? backlog_release_held(peer->queues.backlog) : -EBUSY;
    if (result == 0)
        refeed_guard_resume(&peer->guard);
    peer_wake(peer);
    return result;
}

bool peer_begin_drop(struct peer *peer, struct drop_order order)
{
    rouse(peer);
    if (!backlog_claim(peer->queues.backlog)) {
        pool_close(peer->holders.pool);
        spill_all(peer->holders, true);
        backlog_offer_files(peer->queues.backlog, NEVER);
        return false;
    }
    drop_begin(&peer->drop, order);
    return true;
}

bool peer_is_dropping(const struct peer *peer)
{
    return drop_is_under_way(&peer->drop);
}

/* ---- Reports ---- */

void peer_report(struct peer *peer, int64_t now)
{
    ledger_report(&peer->ledger, backlog_totals(peer->queues.backlog).entries, now);
}

struct peer_snapshot peer_snapshot(struct peer *peer)
{
    const struct peer_services *services = peer->context.services;
    int64_t now = clock_now();
    peer_report(peer, now);
    return (struct peer_snapshot){
        .name = peer->context.name,
        .settings = peer->context.settings,
        .state = peer_state(peer),
        .pending = count_pending(peer),
        .counts = &peer->ledger.counts,
        .delays = &peer->ledger.delays,
        .rates = statistics_rates(&peer->statistics, now),
        .connections = pool_count(peer->holders.pool),
        .trace = pool_is_traced(peer->holders.pool),
        .pause_reason = peer->pause.reason,
        .last_error = peer->backoff.last_error,
        .last_error_time = peer->backoff.last_error_time,
        .retry_at = peer->backoff.retry_at,
        .last_deferral = peer->outcomes.last_deferral,
        .last_unreadable = peer->outcomes.last_unreadable,
        .unreadable_cause = peer->outcomes.unreadable_cause,
        .backlog_error = backlog_error(peer->queues.backlog),
        .is_claimed = backlog_is_claimed(peer->queues.backlog),
        .failing_since = peer->backoff.failing_since,
        .deferring_since = peer->throttle.on_since,
        .has_recovered = peer->backoff.has_recovered ||
                         (peer->backoff.has_connected && peer_state(peer) == PEER_IDLE &&
                          backlog_is_empty(peer->queues.backlog)),
        .rejections = peer->outcomes.rejections,
        .is_held = refeed_guard_is_held(&peer->guard),
        .recorder = services->recorder,
        .is_starting = services->phase != PHASE_RUNNING || now < end_of_sleep(services),
    };
}

struct connection_snapshot peer_connection(const struct peer *peer, size_t index)
{
    return pool_snapshot(peer->holders.pool, index);
}

const struct counts *peer_counts(const struct peer *peer)
{
    return &peer->ledger.counts;
}

void peer_log_end(struct peer *peer)
{
    const char *name = peer->context.name;
    int64_t pending = count_pending(peer).count, dropped = peer->ledger.counts.of[COUNT_DROPPED];
    peer_report(peer, clock_now());
    statistics_end(&peer->statistics, clock_now());
    if (pending > 0)
        log_notice("%s remote has yet to get %" PRId64
                   " articles (it is %s); they are kept for the next run",
                   name, pending, peer_state_name(peer_state(peer)));
    if (dropped > 0)
        log_notice("ME has dropped %" PRId64 " articles for %s", dropped, name);
}

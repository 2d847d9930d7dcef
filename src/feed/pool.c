#include "outfeed/feed/pool.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/feed/connection.h"
#include "outfeed/feed/dial.h"

#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#define CEILING_TIME MINUTE
#define SHORTEST_BACKOFF (10 * MILLISECOND)

/* max-rate may be exceeded by this much time's worth, and is topped up in steps of that much. */
#define BURST_TIME (50 * MILLISECOND)
#define STEP_TIME (10 * MILLISECOND)

enum {
    UNLIMITED_CONNECTIONS = 64,
    CAUSE_PREFIX = 40, /* causes that start alike count as the same trouble */
};

static int64_t connection_limit(const struct peer *peer)
{
    return peer->settings->max_connections > 0 ? peer->settings->max_connections
                                               : UNLIMITED_CONNECTIONS;
}

/* Doubles with each failure. The jitter keeps peers that failed together from returning together.
 */
static int64_t backoff(const struct peer *peer)
{
    int64_t longest = peer->settings->max_reconnect_time,
            wait = peer->settings->initial_reconnect_time;
    for (unsigned i = 1; i < peer->pool.failures && wait < longest; i++)
        wait = 2 * wait + (wait == 0 ? SHORTEST_BACKOFF : 0);
    if (wait > longest)
        wait = longest;
    uint8_t chance = 0;
    if (getrandom(&chance, 1, GRND_NONBLOCK) == 1)
        wait -= wait / 4 / UINT8_MAX * chance;
    return wait > SHORTEST_BACKOFF ? wait : SHORTEST_BACKOFF;
}

static void remember_error(struct peer *peer, const char *cause)
{
    struct pool *pool = &peer->pool;
    if (pool->last_error != NULL && strncmp(pool->last_error, cause, CAUSE_PREFIX) != 0 &&
        clock_now() > pool->last_error_time + SECOND / 4)
        log_trouble_over(peer->name);
    free(pool->last_error);
    pool->last_error = memory_string(cause);
    pool->last_error_time = clock_now();
}

void pool_failed(struct peer *peer, const char *cause)
{
    struct pool *pool = &peer->pool;
    int64_t now = clock_now();
    remember_error(peer, cause);
    log_trouble(peer->name, "%s; its articles are kept, and it will be tried again", cause);

    /* Connections that break together are one failure. */
    if (now >= pool->retry_at) {
        pool->failures++;
        pool->retry_at = now + backoff(peer);
    }
    peer_wake(peer, pool->retry_at);
}

void pool_succeeded(struct peer *peer)
{
    if (peer->pool.failures > 1) {
        log_trouble_over(peer->name);
        log_notice("%s: feeding again", peer->name);
    }
    peer->pool.failures = 0;
}

void pool_forgive(struct peer *peer)
{
    peer->pool.retry_at = peer->pool.ceiling_until = 0;
    if (peer->pool.failures > 2)
        peer->pool.failures = 2;
    peer->next_probe = 0;
    peer_wake(peer, 0);
}

static void dial_failed(struct peer *peer, const struct dial_report *report)
{
    struct pool *pool = &peer->pool;
    char *cause = memory_format("%s: %s", report->step, report->text);
    bool reached = report->facts->address_count > 0;
    if (reached)
        pool->first_address = report->facts->address_index + 1;

    if (reached && ++pool->addresses_tried < report->facts->address_count) {
        log_debug(1, "%s: %s; trying its next address", peer->name, cause);
    } else if (pool->count > 0) {
        pool->addresses_tried = 0;
        pool->ceiling_until = clock_now() + CEILING_TIME;
        log_trouble(peer->name, "takes no further connection (%s); going on with %d", cause,
                    (int)pool->count);
    } else {
        pool->addresses_tried = 0;
        pool_failed(peer, cause);
    }
    free(cause);
}

static void on_dial(void *owner, const struct dial_report *report)
{
    struct peer *peer = owner;
    struct pool *pool = &peer->pool;
    if (peer->trace || log_debug_level() >= 1)
        log_debug(0, "%s: %s: %s", peer->name, report->step, report->text);
    if (report->news == DIAL_STEP_DECLINED)
        log_trouble(peer->name, "%s: %s", report->step, report->text);
    if (report->news < DIAL_FAILED)
        return;

    pool->dial = NULL;
    if (report->news == DIAL_FAILED) {
        dial_failed(peer, report);
    } else {
        if (pool->count == 0)
            statistics_restart_rates(peer, clock_now());
        pool->opened++;
        pool->addresses_tried = 0;
        pool->first_address = report->facts->address_index;
        connection_new(peer, report->stream, report->terms);
    }
    peer_run(peer);
}

void pool_tend(struct peer *peer, int64_t now)
{
    struct pool *pool = &peer->pool;
    int64_t limit = connection_limit(peer);
    if (pool->count > limit) {
        connection_retire(TAILQ_FIRST(&pool->connections));
        return;
    }
    bool wanted = peer->has_work || pool->opened < peer->settings->initial_connections ||
                  (peer->master->all_connections && pool->count > 0 && pool->opened < limit);
    if (!wanted || pool->dial != NULL || pool->count == limit)
        return;

    int64_t earliest = pool->count > 0 && pool->ceiling_until > pool->retry_at ? pool->ceiling_until
                                                                               : pool->retry_at;
    if (now < earliest)
        peer_wake(peer, earliest);
    else
        pool->dial = dial_start(peer->settings, pool->first_address, on_dial, peer);
}

struct connection *pool_choose(struct peer *peer)
{
    struct connection *connection, *best = NULL;
    TAILQ_FOREACH (connection, &peer->pool.connections, link) {
        if (!connection_has_room(connection)) {
            connection->pace.was_full |=
                pipeline_count(&connection->pipeline) >= connection_window(connection);
            /* While it is we who cannot keep up, a further connection only cools the CPU's cache.
             */
            if (connection->wait == WAITING_FOR_TURN && !peer->settings->min_queue_connection)
                return NULL;
        } else if (!peer->settings->min_queue_connection) {
            return connection;
        } else if (best == NULL ||
                   pipeline_count(&connection->pipeline) < pipeline_count(&best->pipeline)) {
            best = connection;
        }
    }
    return best;
}

size_t pool_in_flight(const struct peer *peer)
{
    size_t count = 0;
    const struct connection *connection;
    TAILQ_FOREACH (connection, &peer->pool.connections, link)
        count += pipeline_count(&connection->pipeline);
    return count;
}

static void cancel_dial(struct pool *pool)
{
    if (pool->dial != NULL)
        dial_cancel(pool->dial);
    pool->dial = NULL;
}

void pool_retire(struct peer *peer)
{
    cancel_dial(&peer->pool);
    struct connection *connection;
    TAILQ_FOREACH (connection, &peer->pool.connections, link)
        connection_retire(connection);
}

void pool_close(struct peer *peer)
{
    cancel_dial(&peer->pool);
    while (!TAILQ_EMPTY(&peer->pool.connections))
        connection_end(TAILQ_FIRST(&peer->pool.connections), NULL);
}

size_t pool_allowance(struct peer *peer, int64_t now)
{
    struct pool *pool = &peer->pool;
    if (peer->settings->max_rate == 0)
        return SIZE_MAX;
    double rate = (double)peer->settings->max_rate / SECOND;
    double burst = rate * BURST_TIME + 2, step = rate * STEP_TIME + 1;
    pool->allowance += rate * (double)(now - pool->allowance_time);
    pool->allowance_time = now;
    if (pool->allowance > burst)
        pool->allowance = burst;
    if (pool->allowance >= step)
        return (size_t)pool->allowance;
    peer_wake(peer, now + (int64_t)((step - pool->allowance) / rate) + MILLISECOND);
    return 0;
}

void pool_spend(struct connection *connection, size_t bytes)
{
    struct pool *pool = &connection->peer->pool;
    if (connection->peer->settings->max_rate == 0)
        return;
    pool->allowance -= (double)bytes;

    /* The next allowance goes to another connection. */
    TAILQ_REMOVE(&pool->connections, connection, link);
    TAILQ_INSERT_TAIL(&pool->connections, connection, link);
}

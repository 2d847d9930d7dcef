#include "outfeed/control/status.h"

#include "outfeed/base/clock.h"
#include "outfeed/feed/connection.h"

json_t *status_string(const char *string)
{
    if (string == NULL)
        return json_null();
    struct text printable = {0};
    text_add_printable(&printable, span_of(string));
    json_t *value = json_string(printable.data);
    text_free(&printable);
    return value;
}

int64_t status_integer(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

const char *status_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text != NULL ? text : "";
}

static json_t *seconds(int64_t duration)
{
    int64_t milliseconds = duration > 0 ? duration / MILLISECOND : 0;
    return json_real((double)milliseconds / 1000);
}

static void add_counts(json_t *object, const struct counts *counts)
{
    for (int count = 0; count < COUNT_KINDS; count++)
        json_object_set_new(object, count_names[count], json_integer(counts->of[count]));
}

static json_t *status_of_connection(const struct connection *connection, int64_t now)
{
    const struct stream_facts *facts = stream_facts(connection->stream);
    const char *mode = connection->pace.no_check ? "no-check" : "check";
    json_t *object =
        json_pack("{si ss so ss sI sI so so sb sb}", "number", connection->number, "state",
                  connection_state_name(connection), "address", status_string(facts->address),
                  "mode", connection->terms.streaming ? mode : "ihave", "window",
                  (json_int_t)connection_window(connection), "in_flight",
                  (json_int_t)pipeline_count(&connection->pipeline), "age_seconds",
                  seconds(now - connection->opened), "tls", status_string(facts->security),
                  "compressed", facts->compressed, "header_only", connection->terms.header_only);
    static const enum count counts[] = {COUNT_OFFERED,  COUNT_ACCEPTED, COUNT_REFUSED,
                                        COUNT_REJECTED, COUNT_DEFERRED, COUNT_SENT_BYTES};
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        json_object_set_new(object, count_names[counts[i]],
                            json_integer(connection->counts.of[counts[i]]));
    return object;
}

static json_t *status_of_delays(const struct delays *delays)
{
    json_t *buckets = json_array();
    for (int i = 0; i < DELAY_BUCKETS; i++)
        json_array_append_new(buckets, json_integer(delays->buckets[i]));
    return json_pack("{so sf}", "buckets", buckets, "sum_seconds", delays->sum);
}

json_t *status_of_backlog(const char *name, const char *pause_reason, struct pending pending)
{
    bool has_oldest = pending.count > 0 && pending.oldest != NEVER;
    json_t *object = json_pack(
        "{so ss sI sb sI sI so so so si sf sf sn}", "name", status_string(name), "state",
        pause_reason != NULL ? "paused" : "stopped", "pending", (json_int_t)pending.count,
        "pending_estimated", pending.backlog.estimated, "pending_in_memory",
        (json_int_t)pending.in_memory, "backlog_bytes", (json_int_t)pending.backlog.bytes,
        "oldest_seconds", has_oldest ? seconds(clock_now() - pending.oldest) : json_null(),
        "catch_up_seconds", pending.count == 0 ? seconds(0) : json_null(), "pause_reason",
        status_string(pause_reason), "connections", 0, "rate", 0.0, "byte_rate", 0.0, "last_error");
    add_counts(object, &(struct counts){0});
    return object;
}

json_t *status_of_peer(const struct peer *peer, bool with_connections)
{
    int64_t now = clock_now();
    const struct pool *pool = &peer->pool;
    struct pending pending = peer_pending(peer);
    struct rates rates = statistics_rates(peer, now);
    enum peer_state state = peer_state(peer);

    json_t *object = status_of_backlog(peer->name, peer->pause_reason, pending);
    json_object_update_new(
        object,
        json_pack("{ss sI sf sf so so so sb so}", "state", peer_state_name(state), "connections",
                  (json_int_t)pool->count, "rate", rates.settled, "byte_rate", rates.bytes,
                  "last_error", status_string(pool->last_error), "last_error_age_seconds",
                  pool->last_error != NULL ? seconds(now - pool->last_error_time) : json_null(),
                  "retry_seconds", state == PEER_DOWN ? seconds(pool->retry_at - now) : json_null(),
                  "trace", peer->trace, "delays", status_of_delays(&peer->delays)));
    add_counts(object, &peer->counts);
    json_object_set_new(object, "host", status_string(peer->settings->ip_name));
    json_object_set_new(object, "port", json_integer(peer->settings->port_number));
    if (pending.count > 0 && rates.drain > 0 && state >= PEER_IDLE)
        json_object_set_new(object, "catch_up_seconds",
                            seconds((int64_t)((double)pending.count / rates.drain * SECOND)));

    if (with_connections) {
        json_t *connections = json_array();
        const struct connection *connection;
        TAILQ_FOREACH (connection, &pool->connections, link)
            json_array_append_new(connections, status_of_connection(connection, now));
        json_object_set_new(object, "connection_list", connections);
    }
    return object;
}

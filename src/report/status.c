#include "outfeed/report/status.h"

#include "outfeed/base/clock.h"
#include "outfeed/connection/connection.h"
#include "outfeed/inn/inn.h"
#include "outfeed/report/day_status.h"
#include "outfeed/report/fields.h"
#include "outfeed/spool/spool.h"

#include <string.h>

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

json_t *status_of_master(struct master_snapshot master)
{
    struct text trouble = {0}, warning = {0}, hung = {0};
    spool_describe(&trouble, &warning);
    loader_describe(master.loader, &hung);
    json_t *object = json_pack(
        "{ss ss so so sI sI sI sI so so sI sI sb}", "version", OUTFEED_VERSION, "inn_version",
        inn()->version != NULL ? inn()->version : "", "spool_error", field_printable(trouble.data),
        "spool_hang", field_printable(hung.data), "started", (json_int_t)(master.started / SECOND),
        "uptime_seconds", (json_int_t)((clock_now() - master.started) / SECOND), "lines",
        (json_int_t)master.lines, "malformed", (json_int_t)master.malformed, "backlog_directory",
        field_printable(master.directory), "disk_error",
        field_printable(master.disk_error != 0 ? strerror(-master.disk_error) : NULL),
        "queue_memory_bytes", (json_int_t)master.queue_memory, "article_memory_bytes",
        (json_int_t)master.article_memory, "unsaved", master.has_unsaved);
    json_object_set_new(object, "disk_free_bytes", json_integer(master.disk_free));
    if (warning.length > 0)
        json_object_set_new(object, "inn_warning", field_printable(warning.data));
    text_free(&warning);
    text_free(&trouble);
    text_free(&hung);
    return object;
}

static json_t *status_of_connection(struct connection_snapshot connection, int64_t now)
{
    const struct stream_facts *facts = connection.facts;
    json_t *object = json_pack(
        "{si ss so ss sI sI so so sb sb}", "number", connection.number, "state", connection.state,
        "address", field_printable(facts->address), "mode", connection.mode, "window",
        (json_int_t)connection.window, "in_flight", (json_int_t)connection.in_flight, "age_seconds",
        seconds(now - connection.opened), "tls", field_printable(facts->security), "compressed",
        facts->compressed, "header_only", connection.header_only);
    static const enum count counts[] = {COUNT_OFFERED,  COUNT_ACCEPTED, COUNT_REFUSED,
                                        COUNT_REJECTED, COUNT_DEFERRED, COUNT_SENT_BYTES};
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        json_object_set_new(object, count_names[counts[i]],
                            json_integer(connection.counts->of[counts[i]]));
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
        "{so ss sI sb sI sI so so so si sf sf sn}", "name", field_printable(name), "state",
        pause_reason != NULL ? "paused" : "stopped", "pending", (json_int_t)pending.count,
        "pending_estimated", pending.backlog.estimated, "pending_in_memory",
        (json_int_t)pending.in_memory, "backlog_bytes", (json_int_t)pending.backlog.bytes,
        "oldest_seconds", has_oldest ? seconds(clock_now() - pending.oldest) : json_null(),
        "catch_up_seconds", pending.count == 0 ? seconds(0) : json_null(), "pause_reason",
        field_printable(pause_reason), "connections", 0, "rate", 0.0, "byte_rate", 0.0,
        "last_error");
    json_object_set_new(object, "refeed_held", json_boolean(pending.backlog.held > 0));
    add_counts(object, &(struct counts){0});
    return object;
}

static json_t *status_of_snapshot(const struct peer_snapshot *peer, int64_t now)
{
    struct text reason = {0};
    snapshot_explain(peer, now, &reason);
    json_t *object = status_of_backlog(peer->name, peer->pause_reason, peer->pending);
    json_object_update_new(
        object,
        json_pack("{ss sI sf sf so so so sb so so so sI}", "state", peer_state_name(peer->state),
                  "connections", (json_int_t)peer->connections, "rate", peer->rates.settled,
                  "byte_rate", peer->rates.bytes, "last_error", field_printable(peer->last_error),
                  "last_error_age_seconds",
                  peer->last_error != NULL ? seconds(now - peer->last_error_time) : json_null(),
                  "retry_seconds",
                  peer->state == PEER_DOWN ? seconds(peer->retry_at - now) : json_null(), "trace",
                  peer->trace, "delays", status_of_delays(peer->delays), "reason",
                  field_printable(reason.data), "host", field_printable(peer->settings->ip_name),
                  "port", (json_int_t)peer->settings->port_number));
    json_object_update_new(
        object,
        json_pack("{sb sb sb so so}", "recovered", peer->last_error != NULL && peer->has_recovered,
                  "unreadable", snapshot_is_unreadable(peer, now), "refeed_held", peer->is_held,
                  "delay_seconds", seconds(peer->settings->delay), "down_seconds",
                  peer->state == PEER_DOWN ? seconds(now - peer->failing_since) : json_null()));
    json_object_set_new(object, "blocked", json_boolean(snapshot_is_blocked(peer, now)));
    json_object_set_new(object, "backlog_unreadable", json_boolean(peer->backlog_error != 0));
    json_object_set_new(object, "deferring_seconds",
                        peer->state == PEER_DEFERRING ? seconds(now - peer->deferring_since)
                                                      : json_null());
    add_counts(object, peer->counts);
    if (peer->pending.count > 0 && peer->rates.drain > 0 && peer_state_is_up(peer->state) &&
        peer->state != PEER_CONNECTING)
        json_object_set_new(
            object, "catch_up_seconds",
            seconds((int64_t)((double)peer->pending.count / peer->rates.drain * SECOND)));
    text_free(&reason);
    return object;
}

json_t *status_of_peer(struct peer *peer, bool with_connections)
{
    int64_t now = clock_now();
    struct peer_snapshot snapshot = peer_snapshot(peer);
    json_t *object = status_of_snapshot(&snapshot, now);
    if (with_connections) {
        json_t *connections = json_array();
        for (size_t i = 0; i < snapshot.connections; i++)
            json_array_append_new(connections, status_of_connection(peer_connection(peer, i), now));
        json_object_set_new(object, "connection_list", connections);
    }

    /* A worker that has sent little goes by what those before it have seen. */
    struct day day = {0};
    struct rejections rejections = snapshot.rejections;
    recorder_read_day(snapshot.recorder, snapshot.name, &day);
    const struct peer_day *own = day_find(&day, snapshot.name);
    day_status_add(object, own, with_connections);
    json_object_set_new(object, "rejecting",
                        json_boolean(rejections.count >= REJECTIONS_SAMPLE
                                         ? rejections_are_rife(&rejections)
                                         : day_status_is_rejecting(own)));
    day_free(&day);
    return object;
}

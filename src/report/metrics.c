#include "outfeed/report/metrics.h"

#include "outfeed/base/clock.h"
#include "outfeed/peer/peer.h"
#include "outfeed/report/fields.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

struct metric {
    const char *name; /* one that ends in _total is a counter */
    const char *key;  /* in the status */
    const char *help;
};

static const struct metric daemon_metrics[] = {
    {"outfeed_input_lines_total", "lines", "Well-formed lines read from all inputs."},
    {"outfeed_malformed_lines_total", "malformed", "Input lines that were passed over."},
    {"outfeed_start_time_seconds", "started", "When the worker started, since the epoch."},
    {"outfeed_worker_restarts_total", "restarts",
     "Workers that have died under this parent process."},
    {"outfeed_config_error", "config_error", "1 while the configuration file has an error."},
    {"outfeed_disk_error", "disk_error", "1 while the backlog directory cannot be written."},
    {"outfeed_input_error", "input_error", "1 while the input cannot be read."},
    {"outfeed_spool_error", "spool_error", "1 while the spool cannot be read."},
    {"outfeed_spool_hang", "spool_hang", "1 while a read from the spool hangs."},
    {"outfeed_in_refuge", "refuge", "1 while the backlog directory cannot be used."},
    {"outfeed_disk_free_bytes", "disk_free_bytes", "Free space for the backlog."},
    {"outfeed_queue_memory_bytes", "queue_memory_bytes", "Memory taken by entries."},
    {"outfeed_article_memory_bytes", "article_memory_bytes", "Memory taken by articles."},
};

static const struct metric peer_metrics[] = {
    {"outfeed_received_total", "received", "Entries taken from the input."},
    {"outfeed_offered_total", "offered", "Offers made."},
    {"outfeed_lost_total", "lost", "Entries that were missing, or dropped by a limit."},
    {"outfeed_deferred_total", "deferred", "Offers that the peer put off."},
    {"outfeed_sent_bytes_total", "sent_bytes",
     "Bytes of commands and articles, before compression."},
    {"outfeed_accepted_bytes_total", "accepted_bytes", "Bytes of articles that were accepted."},
    {"outfeed_rejected_bytes_total", "rejected_bytes", "Bytes of articles that were rejected."},
    {"outfeed_compression_input_bytes_total", "bytes_before_compression",
     "Bytes that were compressed."},
    {"outfeed_compression_output_bytes_total", "bytes_after_compression",
     "Bytes that they came to."},
    {"outfeed_pending_articles", "pending", "Entries with no outcome yet."},
    {"outfeed_oldest_pending_seconds", "oldest_seconds", "The age of the oldest pending entry."},
    {"outfeed_backlog_bytes", "backlog_bytes", "The size of the backlog files."},
    {"outfeed_peer_rejecting", "rejecting", "1 while it rejects nearly every article."},
    {"outfeed_peer_unreadable", "unreadable", "1 while its articles cannot be read."},
    {"outfeed_peer_refeed_held", "refeed_held", "1 while the rest of a refeed is held."},
    {"outfeed_last_accepted_time_seconds", "last_accepted",
     "When it last accepted an article, since the epoch."},
    {"outfeed_connections", "connections", "Open connections."},
};

static void add_heading(struct text *out, const char *name, const char *type, const char *help)
{
    text_format(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}

static void add_heading_of(struct text *out, const struct metric *metric)
{
    add_heading(out, metric->name, strstr(metric->name, "_total") != NULL ? "counter" : "gauge",
                metric->help);
}

/* A message counts as 1. */
static double value_of(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return json_is_string(value) || json_is_true(value) ? 1 : json_number_value(value);
}

/* A peer's name has no quote, backslash or line end: see peer_name.h. */
static void add_sample(struct text *out, const char *name, const json_t *peer, const char *label,
                       const char *label_value, double value)
{
    text_format(out, "%s{peer=\"%s\"", name, field_text(peer, "name"));
    if (label != NULL)
        text_format(out, ",%s=\"%s\"", label, label_value);
    text_format(out, "} %.15g\n", value);
}

static void add_histogram(struct text *out, const json_t *peer)
{
    const json_t *delays = json_object_get(peer, "delays");
    double total = 0;
    for (size_t i = 0; i < DELAY_BUCKETS; i++) {
        char bound[24] = "+Inf";
        if (delay_bounds[i] != NEVER)
            snprintf(bound, sizeof bound, "%g", (double)delay_bounds[i] / SECOND);
        total += json_number_value(json_array_get(json_object_get(delays, "buckets"), i));
        add_sample(out, "outfeed_delay_seconds_bucket", peer, "le", bound, total);
    }
    add_sample(out, "outfeed_delay_seconds_sum", peer, NULL, NULL, value_of(delays, "sum_seconds"));
    add_sample(out, "outfeed_delay_seconds_count", peer, NULL, NULL, total);
}

/* A daemon may have several troubles of one kind. */
static void add_troubles(struct text *out, const json_t *subject, bool is_peer)
{
    const json_t *troubles = json_object_get(subject, "troubles");
    for (size_t i = 0; i < json_array_size(troubles); i++) {
        const json_t *trouble = json_array_get(troubles, i);
        const char *kind = field_text(trouble, "kind");
        if (is_peer)
            add_sample(out, "outfeed_peer_trouble", subject, "kind", kind,
                       value_of(trouble, "code"));
        else if (i == 0 || strcmp(kind, field_text(json_array_get(troubles, i - 1), "kind")) != 0)
            text_format(out, "outfeed_trouble{kind=\"%s\"} %.0f\n", kind,
                        value_of(trouble, "code"));
    }
}

void metrics_format(const json_t *status, struct text *out)
{
    const json_t *peers = json_object_get(status, "peers"), *peer;
    size_t index;
    for (size_t i = 0; i < COUNT_OF(daemon_metrics); i++) {
        add_heading_of(out, &daemon_metrics[i]);
        text_format(out, "%s %.15g\n", daemon_metrics[i].name,
                    value_of(json_object_get(status, "daemon"), daemon_metrics[i].key));
    }
    for (size_t i = 0; i < COUNT_OF(peer_metrics); i++) {
        add_heading_of(out, &peer_metrics[i]);
        json_array_foreach(peers, index, peer) add_sample(
            out, peer_metrics[i].name, peer, NULL, NULL, value_of(peer, peer_metrics[i].key));
    }

    add_heading(out, "outfeed_articles_total", "counter",
                "Entries by the outcome that settled them.");
    json_array_foreach(peers, index, peer)
    {
        for (int outcome = 0; outcome < OUTCOMES; outcome++)
            add_sample(out, "outfeed_articles_total", peer, "outcome", count_names[outcome],
                       value_of(peer, count_names[outcome]));
    }
    add_heading(out, "outfeed_peer_state", "gauge",
                "1 for the state that the peer is in, 0 for the others.");
    json_array_foreach(peers, index, peer)
    {
        for (enum peer_state state = 0; state < PEER_STATES; state++)
            add_sample(out, "outfeed_peer_state", peer, "state", peer_state_name(state),
                       strcmp(field_text(peer, "state"), peer_state_name(state)) == 0);
    }
    add_heading(out, "outfeed_trouble", "gauge",
                "What health finds wrong with the daemon: 1 is a warning, and 2 critical.");
    add_troubles(out, json_object_get(status, "daemon"), false);
    add_heading(out, "outfeed_peer_trouble", "gauge", "The same for a peer.");
    json_array_foreach(peers, index, peer) add_troubles(out, peer, true);
    add_heading(out, "outfeed_delay_seconds", "histogram",
                "The time from input to the peer's verdict.");
    json_array_foreach(peers, index, peer) add_histogram(out, peer);
}

static void add_response(struct text *reply, const char *outcome, struct span body)
{
    text_format(reply,
                "HTTP/1.0 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
                "Content-Length: %zu\r\nConnection: close\r\n\r\n%.*s",
                outcome, body.length, SPAN_ARGS(body));
}

enum metrics_request metrics_parse_http(struct span request, struct text *reply)
{
    struct span first, header = span_of("");
    if (!span_line(&request, &first))
        return METRICS_INCOMPLETE;
    do {
        if (!span_line(&request, &header))
            return METRICS_INCOMPLETE;
    } while (span_trim(header).length > 0);

    struct span method = span_word(&first), target = span_word(&first);
    if (!span_is(method, "GET"))
        add_response(reply, "501 Not Implemented", span_of("Use GET /metrics\n"));
    else if (!span_is(target, "/metrics") && !span_starts(target, "/metrics?"))
        add_response(reply, "404 Not Found", span_of("Use GET /metrics\n"));
    else
        return METRICS_WANTED;
    return METRICS_REFUSED;
}

void metrics_reply_http(const json_t *status, struct text *reply)
{
    struct text body = {0};
    metrics_format(status, &body);
    add_response(reply, "200 OK", text_span(&body));
    text_free(&body);
}

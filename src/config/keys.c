#include "outfeed/config/keys.h"

#include "outfeed/config/values.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#define PROCESS(name_, field, type_)                          \
    .name = (name_), .scope = SCOPE_PROCESS, .type = (type_), \
    .offset = offsetof(struct settings, field)
#define INHERITED(name_, field, type_)                          \
    .name = (name_), .scope = SCOPE_INHERITED, .type = (type_), \
    .offset = offsetof(struct peer_settings, field)
#define OWN .is_own = true
#define RENEWS .renews_connections = true
#define IGNORED(name_) .name = (name_), .scope = SCOPE_IGNORED, .type = KEY_SECRET

const struct key keys[] = {
    {PROCESS("news-spool", news_spool, KEY_STRING)},
    {PROCESS("input-file", input_file, KEY_STRING)},
    {PROCESS("pid-file", pid_file, KEY_STRING)},
    {PROCESS("log-file", log_file, KEY_STRING)},
    {PROCESS("status-file", status_file, KEY_STRING)},
    {PROCESS("backlog-directory", backlog_directory, KEY_STRING)},
    {PROCESS("control-socket", control_socket, KEY_STRING), OWN},
    {PROCESS("debug-level", debug_level, KEY_COUNT), .maximum = 1000},
    {PROCESS("debug-shrinking", debug_shrinking, KEY_BOOLEAN)},
    {PROCESS("log-time-format", log_time_format, KEY_STRING), .initial = "%a %b %d %H:%M:%S %Y"},
    {PROCESS("syslog-name", syslog_name, KEY_STRING), .initial = "innfeed", OWN},
    {PROCESS("log-missing", log_missing, KEY_BOOLEAN)},
    {PROCESS("gen-html", gen_html, KEY_BOOLEAN)},
    {PROCESS("connection-stats", connection_stats, KEY_BOOLEAN)},
    {PROCESS("stats-period", stats_period, KEY_DURATION), .initial = "600"},
    {PROCESS("stats-reset", stats_reset, KEY_DURATION), .initial = "43200"},
    {PROCESS("metrics-listen", metrics_listen, KEY_LISTENER), OWN},
    {PROCESS("initial-sleep", initial_sleep, KEY_DURATION)},
    {PROCESS("fast-exit", fast_exit, KEY_BOOLEAN)},
    {PROCESS("shutdown-timeout", shutdown_timeout, KEY_DURATION), .initial = "8", OWN},
    {PROCESS("backlog-newfile-period", backlog_newfile_period, KEY_DURATION), .initial = "2"},
    {PROCESS("follow-rotate-size", follow_rotate_size, KEY_SIZE), .initial = "10M", .minimum = 1,
     OWN},
    {PROCESS("article-memory", article_memory, KEY_SIZE), OWN},
    {PROCESS("queue-memory", queue_memory, KEY_SIZE), .initial = "24M", .minimum = 65536, OWN},
    {PROCESS("record-size", record_size, KEY_SIZE), .initial = "128M", OWN},
    {PROCESS("dynamic-peers", dynamic_peers, KEY_BOOLEAN), OWN},

    {.name = "ip-name",
     .scope = SCOPE_PEER,
     .type = KEY_HOST,
     .offset = offsetof(struct peer_settings, ip_name),
     RENEWS},
    {INHERITED("port-number", port_number, KEY_COUNT), .initial = "119", .minimum = 1,
     .maximum = 65535, RENEWS},
    {INHERITED("bindaddress", bindaddress, KEY_IPV4), RENEWS},
    {INHERITED("bindaddress6", bindaddress6, KEY_IPV6), RENEWS},
    {INHERITED("force-ipv4", force_ipv4, KEY_BOOLEAN), RENEWS},
    {INHERITED("proxy", proxy, KEY_PROXY), OWN, RENEWS},
    {INHERITED("send-buffer", send_buffer, KEY_SIZE), .maximum = 1 << 30, OWN, RENEWS},
    {INHERITED("congestion-control", congestion_control, KEY_STRING), OWN, RENEWS},
    {INHERITED("traffic-class", traffic_class, KEY_COUNT), .maximum = 255, OWN, RENEWS},
    {INHERITED("username", username, KEY_STRING), RENEWS},
    {INHERITED("password", password, KEY_SECRET), RENEWS},
    {INHERITED("password-file", password_file, KEY_STRING), OWN},
    {INHERITED("tls", tls, KEY_CHOICE), .choices = "off implicit starttls", OWN, RENEWS},
    {INHERITED("tls-name", tls_name, KEY_HOST), OWN, RENEWS},
    {INHERITED("tls-ca-file", tls_ca_file, KEY_STRING), OWN, RENEWS},
    {INHERITED("tls-fingerprint", tls_fingerprint, KEY_FINGERPRINT), OWN, RENEWS},
    {INHERITED("tls-certificate", tls_certificate, KEY_STRING), OWN, RENEWS},
    {INHERITED("tls-key", tls_key, KEY_STRING), OWN, RENEWS},
    {INHERITED("compress", compress, KEY_CHOICE), .choices = "off deflate diablo", OWN, RENEWS},

    {INHERITED("initial-connections", initial_connections, KEY_COUNT), .initial = "1",
     .maximum = 1000},
    {INHERITED("max-connections", max_connections, KEY_COUNT), .initial = "2", .maximum = 1000},
    {INHERITED("min-queue-connection", min_queue_connection, KEY_BOOLEAN)},
    {INHERITED("article-timeout", article_timeout, KEY_DURATION), .initial = "600"},
    {INHERITED("response-timeout", response_timeout, KEY_DURATION), .initial = "300"},
    {INHERITED("close-period", close_period, KEY_DURATION), .initial = "86400"},
    {INHERITED("initial-reconnect-time", initial_reconnect_time, KEY_DURATION), .initial = "0.5"},
    {INHERITED("max-reconnect-time", max_reconnect_time, KEY_DURATION), .initial = "30"},

    {INHERITED("streaming", streaming, KEY_BOOLEAN), .initial = "true", RENEWS},
    {INHERITED("post", post, KEY_BOOLEAN), OWN, RENEWS},
    {INHERITED("max-queue-size", max_queue_size, KEY_COUNT), .maximum = 1000000},
    {INHERITED("no-check-high", no_check_high, KEY_REAL), .initial = "95", .maximum = 100},
    {INHERITED("no-check-low", no_check_low, KEY_REAL), .initial = "90", .maximum = 100},
    {INHERITED("no-check-filter", no_check_filter, KEY_REAL), .initial = "50"},
    {INHERITED("drop-deferred", drop_deferred, KEY_BOOLEAN)},
    {INHERITED("defer-time", defer_time, KEY_DURATION), .initial = "11", .minimum = 0.01,
     .maximum = 3600, OWN},

    {INHERITED("host-queue-highwater", host_queue_highwater, KEY_COUNT), .initial = "131072"},
    {INHERITED("no-backlog", no_backlog, KEY_BOOLEAN)},
    {INHERITED("backlog-feed-first", backlog_feed_first, KEY_BOOLEAN)},
    {INHERITED("backlog-limit", backlog_limit, KEY_SIZE)},
    {INHERITED("backlog-factor", backlog_factor, KEY_REAL), .minimum = 1, .maximum = 1000},
    {INHERITED("backlog-limit-highwater", backlog_limit_highwater, KEY_SIZE)},

    {INHERITED("delay", delay, KEY_DURATION), OWN},
    {INHERITED("max-rate", max_rate, KEY_SIZE), .maximum = 1e12, OWN},
    {INHERITED("max-age", max_age, KEY_DURATION), OWN},
    {INHERITED("max-article-size", max_article_size, KEY_SIZE), OWN},
    {INHERITED("header-only", header_only, KEY_BOOLEAN), OWN, RENEWS},
    {INHERITED("queue-only", queue_only, KEY_BOOLEAN), OWN},

    {IGNORED("use-mmap")},
    {IGNORED("stdio-fdmax")},
    {IGNORED("backlog-highwater")},
    {IGNORED("backlog-ckpt-period")},
    {IGNORED("backlog-rotate-period")},
    {IGNORED("dns-retry")},
    {IGNORED("dns-expire")},
    {IGNORED("dynamic-method")},
    {IGNORED("dynamic-backlog-low")},
    {IGNORED("dynamic-backlog-high")},
    {IGNORED("dynamic-backlog-filter")},
    {IGNORED("deliver-authname")},
    {IGNORED("deliver-password")},
    {IGNORED("deliver-username")},
    {IGNORED("deliver-realm")},
    {IGNORED("deliver-rcpt-to")},
    {IGNORED("deliver-to-header")},
};

const size_t key_count = COUNT_OF(keys);

const struct key *key_find(const char *name)
{
    for (size_t i = 0; i < key_count; i++) {
        if (strcasecmp(name, keys[i].name) == 0)
            return &keys[i];
    }
    return NULL;
}

/* Levenshtein's distance, over the start of a long name. */
static size_t edit_distance(const char *typed, const char *known)
{
    size_t row[41], length = strnlen(typed, COUNT_OF(row) - 1);
    for (size_t i = 0; i <= length; i++)
        row[i] = i;
    for (; *known != '\0'; known++) {
        size_t diagonal = row[0]++;
        for (size_t i = 1; i <= length; i++) {
            size_t changed = diagonal + (tolower((unsigned char)typed[i - 1]) != *known);
            diagonal = row[i];
            row[i] = smaller(changed, smaller(row[i], row[i - 1]) + 1);
        }
    }
    return row[length];
}

/* What other programs call these. */
static const char *const synonyms[][2] = {
    {"port", "port-number"},
    {"hostname", "ip-name"},
    {"host", "ip-name"},
    {"address", "ip-name"},
    {"ip", "ip-name"},
    {"server", "ip-name"},
    {"user", "username"},
    {"login", "username"},
    {"pass", "password"},
    {"ssl", "tls"},
    {"socks", "proxy"},
    {"socks5", "proxy"},
    {"socks5h", "proxy"},
    {"socks-proxy", "proxy"},
    {"tor", "proxy"},
    {"timeout", "response-timeout"},
    {"connections", "max-connections"},
    {"sourceaddress", "bindaddress"},
};

/* A name that is part of a key's is near to it, however much is left out. */
static size_t distance_to(const char *name, const struct key *key)
{
    size_t edits = edit_distance(name, key->name);
    return edits > 2 && strlen(name) > 3 && strcasestr(key->name, name) != NULL ? 2 : edits;
}

const struct key *key_nearest(const char *name, size_t *distance)
{
    *distance = 2;
    for (size_t i = 0; i < COUNT_OF(synonyms); i++) {
        if (strcasecmp(name, synonyms[i][0]) == 0)
            return key_find(synonyms[i][1]);
    }
    const struct key *nearest = &keys[0];
    *distance = SIZE_MAX;
    for (size_t i = 0; i < key_count; i++) {
        size_t edits = distance_to(name, &keys[i]);
        if (edits < *distance) {
            *distance = edits;
            nearest = &keys[i];
        }
    }
    return nearest;
}

/* The values of the configuration's keys. Durations are microseconds and sizes are bytes. A string
 * that is not set is NULL. */
#ifndef OUTFEED_CONFIG_VALUES_H
#define OUTFEED_CONFIG_VALUES_H

#include "outfeed/base/ring.h"
#include "outfeed/base/table.h"
#include "outfeed/config/report.h"

/* The value of each choice is its place in the key table's list of words. */
enum tls_mode {
    TLS_OFF = 0,
    TLS_IMPLICIT = 1,
    TLS_STARTTLS = 2,
};

enum compression {
    COMPRESSION_OFF = 0,
    COMPRESSION_DEFLATE = 1, /* RFC 8054 */
    COMPRESSION_DIABLO = 2,  /* MODE COMPRESS */
};

/* Each field is the key of the same name. */
struct peer_settings {
    char *name; /* NULL in the global defaults */

    char *ip_name; /* never NULL in a named peer */
    int64_t port_number;
    char *bindaddress;  /* a numeric address, "any" or "none" */
    char *bindaddress6; /* likewise */
    bool force_ipv4;
    char *proxy;         /* as proxy_parse() takes it */
    int64_t send_buffer; /* 0: the kernel's tuning */
    char *congestion_control;
    int64_t traffic_class; /* 0: not set */

    char *username;
    char *password; /* holds the content of password_file where that is set */
    char *password_file;
    bool inherits_login; /* no key; its username stands outside its own entry */

    enum tls_mode tls;
    char *tls_name;
    char *tls_ca_file;
    char *tls_fingerprint; /* SHA-256, as 64 lower-case hex digits */
    char *tls_certificate;
    char *tls_key;
    enum compression compress;

    int64_t initial_connections;
    int64_t max_connections; /* 0: unlimited */
    bool min_queue_connection;
    int64_t article_timeout;  /* 0: never */
    int64_t response_timeout; /* 0: never */
    int64_t close_period;     /* 0: never */
    int64_t initial_reconnect_time;
    int64_t max_reconnect_time;

    bool streaming, post;
    int64_t max_queue_size; /* 0: the window adapts */
    double no_check_high;
    double no_check_low;
    double no_check_filter;
    bool drop_deferred;
    int64_t defer_time; /* the wait before a deferred article's first retry */

    int64_t host_queue_highwater;
    bool no_backlog;
    bool backlog_feed_first;
    int64_t backlog_limit; /* 0: none */
    double backlog_factor; /* 0: backlog_limit_highwater applies in its place */
    int64_t backlog_limit_highwater;

    int64_t delay;
    int64_t max_rate;         /* bytes a second; 0: none */
    int64_t max_age;          /* 0: none */
    int64_t max_article_size; /* 0: none */
    bool header_only;
    bool queue_only;

    const char **origins; /* where each value came from, by the key's place in the key table */
};

/* Paths are as the file gives them, or NULL: instance/setup.h knows the defaults and what each is
 * relative to.
 */
struct settings {
    char *news_spool;
    char *input_file;
    char *pid_file;
    char *log_file;
    char *status_file;
    char *backlog_directory;
    char *control_socket;

    int64_t debug_level;
    bool debug_shrinking;
    char *log_time_format; /* never NULL */
    char *syslog_name;     /* never NULL */
    bool log_missing;
    bool gen_html;
    bool connection_stats;
    int64_t stats_period;
    int64_t stats_reset;
    char *metrics_listen; /* "ADDRESS:PORT" or "[ADDRESS]:PORT" */

    int64_t initial_sleep;
    bool fast_exit;
    int64_t shutdown_timeout;
    int64_t backlog_newfile_period;
    int64_t follow_rotate_size;
    int64_t article_memory;
    int64_t queue_memory;
    int64_t record_size; /* 0: no record */
    bool dynamic_peers;

    struct peer_settings defaults; /* the peer keys at global scope */
    struct peer_settings **peers;  /* in the file's order; names differ in more than letter case */
    size_t peer_count;
    struct table peers_by_name;

    bool is_innfeeds_file; /* by its name; it is then read as innfeed would */

    /* A file with errors yields no peers, but as many global values as could be read. */
    struct report report;
    bool backlog_directory_in_doubt; /* an error may have hidden that key */

    struct ring blocks; /* every allocation that the settings own */
};

#endif

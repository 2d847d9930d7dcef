#include "outfeed/report/troubles.h"

#include "outfeed/peer/refeed_guard.h"
#include "outfeed/peer/snapshot.h"
#include "outfeed/report/fields.h"
#include "outfeed/report/layout.h"

#include <stdlib.h>
#include <string.h>

enum {
    LEAST_LOSS = 10 /* articles; fewer may be one poster's cancels */
};

const struct thresholds default_thresholds = {
    .age = {.warning = 3600, .critical = 86400},
    .loss = {.warning = 10, .critical = 50},
    .free = {.warning = 100 * 0x1p20, .critical = 10 * 0x1p20},
};

/* Takes over the two strings. `remark` may be NULL. */
static void add(json_t *list, const char *kind, enum health health, char *text, char *remark)
{
    json_array_append_new(list,
                          json_pack("{ss si so so}", "kind", kind, "code", health, "text",
                                    field_printable(text), "remark", field_printable(remark)));
    free(text);
    free(remark);
}

static enum health above(double value, struct limits limits)
{
    if (limits.critical > 0 && value >= limits.critical)
        return HEALTH_CRITICAL;
    return limits.warning > 0 && value >= limits.warning ? HEALTH_WARNING : HEALTH_OK;
}

/* ---- A peer ---- */

static bool is_in_state(const json_t *peer, enum peer_state state)
{
    return strcmp(field_text(peer, "state"), peer_state_name(state)) == 0;
}

static bool is_held_on_purpose(const json_t *peer)
{
    return is_in_state(peer, PEER_PAUSED) || is_in_state(peer, PEER_QUEUE_ONLY);
}

double troubles_lag(const json_t *peer)
{
    double lag = field_number(peer, "oldest_seconds") - field_number(peer, "delay_seconds");
    return lag > 0 && !is_held_on_purpose(peer) ? lag : 0;
}

static char *waiting(const char *reason)
{
    return memory_format("articles wait: %s", reason);
}

static void judge_state(json_t *list, const json_t *peer, const struct thresholds *thresholds)
{
    const char *name = field_text(peer, "name"), *reason = field_text(peer, "reason");
    double pending = field_number(peer, "pending");
    char cell[CELL_SIZE];
    if (is_in_state(peer, PEER_DOWN) && field_number(peer, "down_seconds") >= thresholds->down)
        add(list, "down", HEALTH_WARNING,
            memory_format("%s is down, with %.0f pending", name, pending),
            memory_format("last error, %s ago: %s",
                          layout_duration(cell, field_number(peer, "last_error_age_seconds")),
                          field_text(peer, "last_error")));
    if (is_in_state(peer, PEER_DEFERRING) && pending > 0 &&
        field_number(peer, "deferring_seconds") >= thresholds->down)
        add(list, "deferring", HEALTH_WARNING,
            memory_format("%s puts every article off, with %.0f pending", name, pending),
            waiting(reason));
    if (is_in_state(peer, PEER_UNCONFIGURED) && pending > 0)
        add(list, "unconfigured", HEALTH_WARNING,
            memory_format("%s has %.0f pending, and is not configured", name, pending),
            waiting(reason));
}

static void judge_loss(json_t *list, const json_t *peer, struct limits limits)
{
    double lost = field_number(peer, "recent_lost"),
           outcomes = field_number(peer, "recent_outcomes");
    enum health health = lost >= LEAST_LOSS ? above(100 * lost / outcomes, limits) : HEALTH_OK;
    if (health == HEALTH_OK)
        return;
    char *words = memory_format(
        "%.0f of its last %.0f articles were missing, or dropped by a limit", lost, outcomes);
    add(list, "loss", health, memory_format("%s: %s", field_text(peer, "name"), words),
        memory_format("warning: %s", words));
    free(words);
}

static json_t *judge_peer(const json_t *peer, const struct thresholds *thresholds)
{
    json_t *list = json_array();
    const char *name = field_text(peer, "name"), *reason = field_text(peer, "reason");
    judge_state(list, peer, thresholds);
    judge_loss(list, peer, thresholds->loss);
    if (field_flag(peer, "rejecting"))
        add(list, "rejecting", HEALTH_WARNING,
            memory_format("%s rejects nearly every article", name),
            memory_string("warning: it rejects nearly every article"));
    if (field_integer(peer, "foreign") > 0)
        add(list, "foreign", HEALTH_WARNING,
            memory_format("%s is given articles that were not posted here; " POST_ENTRY_ADVICE,
                          name),
            memory_format(
                "warning: %.0f articles were not posted here, and are dropped; " POST_ENTRY_ADVICE,
                field_number(peer, "foreign")));
    if (field_flag(peer, "refeed_held"))
        add(list, "refeed_held", HEALTH_WARNING, memory_format("the refeed of %s is held", name),
            waiting(REFEED_ADVICE));
    if (field_flag(peer, "unreadable"))
        add(list, "unreadable", HEALTH_WARNING,
            memory_format("the spool cannot be read for %s: %s", name, reason), waiting(reason));
    if (field_flag(peer, "blocked"))
        add(list, "blocked", HEALTH_WARNING,
            memory_format("%s waits for an earlier outfeed, which has not ended", name),
            memory_string("warning: an earlier outfeed has not ended, and holds its articles up"));
    if (field_flag(peer, "backlog_unreadable"))
        add(list, "backlog_unreadable", HEALTH_WARNING, memory_format("%s: %s", name, reason),
            waiting(reason));

    char cell[CELL_SIZE];
    double pending = is_held_on_purpose(peer) ? 0 : field_number(peer, "pending");
    enum health by_age = above(troubles_lag(peer), thresholds->age),
                by_count = above(pending, thresholds->pending);
    layout_duration(cell, troubles_lag(peer));
    if (by_age != HEALTH_OK)
        add(list, "behind", by_age, memory_format("%s is %s behind", name, cell),
            memory_format("warning: it is %s behind", cell));
    if (by_count != HEALTH_OK)
        add(list, "pending", by_count, memory_format("%s has %.0f pending", name, pending),
            memory_format("warning: it has %.0f pending", pending));
    return list;
}

/* ---- The daemon ---- */

static void judge_free_space(json_t *list, const json_t *daemon, struct limits least)
{
    char cell[CELL_SIZE];
    double space = field_number(daemon, "disk_free_bytes");
    if (json_object_get(daemon, "disk_free_bytes") == NULL ||
        (space >= least.warning && space >= least.critical))
        return;
    layout_count(cell, space, 4);
    add(list, "disk_free", space < least.critical ? HEALTH_CRITICAL : HEALTH_WARNING,
        memory_format("the backlog disk has %s bytes free", cell),
        memory_format("The backlog disk has %s bytes free", cell));
}

static json_t *judge_daemon(const json_t *status, const struct thresholds *thresholds)
{
    static const struct {
        const char *key, *subject, *heading;
        enum health health;
    } messages[] = {
        {"input_error", "cannot read the input", "Cannot read the input", HEALTH_CRITICAL},
        {"config_error", "configuration", "Configuration error", HEALTH_CRITICAL},
        {"refuge", "backlog directory", "Not in its own backlog directory", HEALTH_CRITICAL},
        {"disk_error", "cannot write to the backlog disk", "Cannot write the backlog",
         HEALTH_CRITICAL},
        {"spool_error", "spool", "Spool", HEALTH_CRITICAL},
        {"config_file_error", "configuration", "The configuration now has an error",
         HEALTH_WARNING},
        {"config_fault", "configuration", "Configuration error", HEALTH_WARNING},
        {"status_file_error", "status file", "Status file", HEALTH_WARNING},
        {"spool_hang", "spool", "The spool is slow", HEALTH_WARNING},
        {"stranded", "stranded", "Stranded", HEALTH_WARNING},
        {"inn_warning", "spool", "Warning", HEALTH_WARNING},
    };
    const json_t *daemon = json_object_get(status, "daemon");
    json_t *list = json_array();
    bool is_down =
        json_is_false(json_object_get(status, "running")) || field_flag(status, "timed_out");
    if (!field_flag(status, "ok") && !field_flag(status, "optional"))
        add(list, is_down ? "down" : "unknown", is_down ? HEALTH_CRITICAL : HEALTH_UNKNOWN,
            memory_string(field_text(status, "error")), NULL);

    for (size_t i = 0; i < COUNT_OF(messages); i++) {
        const char *message = field_text(daemon, messages[i].key);
        if (message[0] != '\0')
            add(list, messages[i].key, messages[i].health,
                memory_format("%s: %s", messages[i].subject, message),
                memory_format("%s: %s", messages[i].heading, message));
    }
    const json_t *mismatches = json_object_get(daemon, "not_in_effect");
    for (size_t i = 0; i < json_array_size(mismatches); i++) {
        const char *words = json_string_value(json_array_get(mismatches, i));
        add(list, "not_in_effect", HEALTH_WARNING, memory_string(words),
            memory_format("Not in effect: %s", words));
    }
    judge_free_space(list, daemon, thresholds->free);
    return list;
}

void troubles_add(json_t *status, const struct thresholds *thresholds)
{
    const json_t *peers = json_object_get(status, "peers");
    json_object_set_new(json_object_get(status, "daemon"), "troubles",
                        judge_daemon(status, thresholds));
    for (size_t i = 0; i < json_array_size(peers); i++) {
        json_t *peer = json_array_get(peers, i);
        json_object_set_new(peer, "troubles", judge_peer(peer, thresholds));
    }
}

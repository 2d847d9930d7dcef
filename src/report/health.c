#include "outfeed/report/health.h"

#include "outfeed/report/fields.h"
#include "outfeed/report/layout.h"

#include <string.h>

enum {
    FINDINGS_SHOWN = 6
};

static const char *const words[] = {"OK", "WARNING", "CRITICAL", "UNKNOWN"};

struct verdict {
    const struct thresholds *thresholds;
    const char *instance;
    json_t *findings[HEALTH_UNKNOWN + 1]; /* by their gravity */
    double peers, down, rejecting, pending, oldest, free;
};

static PRINTF_LIKE(3) void find(struct verdict *verdict, enum health health, const char *format,
                                ...)
{
    struct text text = {0};
    va_list arguments;
    if (verdict->instance[0] != '\0')
        text_format(&text, "[%s] ", verdict->instance);
    va_start(arguments, format);
    text_format_list(&text, format, arguments);
    va_end(arguments);
    json_array_append_new(verdict->findings[health], field_printable(text.data));
    text_free(&text);
}

static enum health above(double value, const double limits[2])
{
    if (limits[1] > 0 && value >= limits[1])
        return HEALTH_CRITICAL;
    return limits[0] > 0 && value >= limits[0] ? HEALTH_WARNING : HEALTH_OK;
}

static void judge_peer(struct verdict *verdict, const json_t *peer)
{
    const char *name = field_text(peer, "name"), *state = field_text(peer, "state");
    double pending = field_number(peer, "pending"),
           age = field_number(peer, "oldest_seconds") - field_number(peer, "delay_seconds");
    bool is_meant = strcmp(state, "paused") == 0 || strcmp(state, "queue-only") == 0,
         is_down = strcmp(state, "down") == 0;
    char cell[CELL_SIZE];
    verdict->peers++;
    verdict->down += is_down;
    verdict->rejecting += field_flag(peer, "rejecting");
    verdict->pending += pending;
    verdict->oldest = !is_meant && age > verdict->oldest ? age : verdict->oldest;

    if (is_down && field_number(peer, "down_seconds") >= verdict->thresholds->down)
        find(verdict, HEALTH_WARNING, "%s is down, with %.0f pending", name, pending);
    if (strcmp(state, "unconfigured") == 0 && pending > 0)
        find(verdict, HEALTH_WARNING, "%s has %.0f pending, and is not configured", name, pending);
    if (field_flag(peer, "rejecting"))
        find(verdict, HEALTH_WARNING, "%s rejects nearly every article", name);
    if (field_flag(peer, "refeed_held"))
        find(verdict, HEALTH_WARNING, "the refeed of %s is held", name);
    if (field_flag(peer, "unreadable"))
        find(verdict, HEALTH_WARNING, "the spool cannot be read for %s: %s", name,
             field_text(peer, "reason"));
    if (!is_meant) {
        find(verdict, above(age, verdict->thresholds->age), "%s is %s behind", name,
             layout_duration(cell, age));
        find(verdict, above(pending, verdict->thresholds->pending), "%s has %.0f pending", name,
             pending);
    }
}

static void judge_daemon(struct verdict *verdict, const json_t *daemon)
{
    static const struct {
        const char *key, *what;
        enum health health;
    } troubles[] = {
        {"input_error", "cannot read the input", HEALTH_CRITICAL},
        {"config_error", "configuration", HEALTH_CRITICAL},
        {"refuge", "backlog directory", HEALTH_CRITICAL},
        {"disk_error", "cannot write to the backlog disk", HEALTH_CRITICAL},
        {"spool_error", "spool", HEALTH_CRITICAL},
        {"config_file_error", "configuration", HEALTH_WARNING},
        {"spool_hang", "spool", HEALTH_WARNING},
        {"stranded", "stranded", HEALTH_WARNING},
        {"inn_warning", "version", HEALTH_WARNING},
    };
    for (size_t i = 0; i < COUNT_OF(troubles); i++) {
        if (field_text(daemon, troubles[i].key)[0] != '\0')
            find(verdict, troubles[i].health, "%s: %s", troubles[i].what,
                 field_text(daemon, troubles[i].key));
    }
    if (json_object_get(daemon, "disk_free_bytes") == NULL)
        return;
    char cell[CELL_SIZE];
    double space = field_number(daemon, "disk_free_bytes");
    const double *least = verdict->thresholds->free;
    verdict->free = verdict->free < 0 || space < verdict->free ? space : verdict->free;
    find(verdict,
         space < least[1]   ? HEALTH_CRITICAL
         : space < least[0] ? HEALTH_WARNING
                            : HEALTH_OK,
         "the backlog disk has %s bytes free", layout_count(cell, space, 4));
}

static void judge(struct verdict *verdict, const json_t *status)
{
    const json_t *daemon = json_object_get(status, "daemon"), *peer;
    size_t index;
    verdict->instance = field_text(daemon, "instance");
    if (field_flag(status, "optional") && !field_flag(status, "running"))
        find(verdict, HEALTH_OK, "not running");
    else if (!field_flag(status, "ok"))
        find(verdict,
             json_is_false(json_object_get(status, "running")) || field_flag(status, "timed_out")
                 ? HEALTH_CRITICAL
                 : HEALTH_UNKNOWN,
             "%s", field_text(status, "error"));
    judge_daemon(verdict, daemon);
    json_array_foreach(json_object_get(status, "peers"), index, peer) judge_peer(verdict, peer);
}

static void add_datum(struct text *line, const char *label, double value, const char *unit,
                      const double limits[2], const char *range)
{
    text_format(line, " %s=%.0f%s", label, value, unit);
    for (int i = 0; i < 2; i++) {
        text_add_string(line, ";");
        if (limits != NULL && limits[i] > 0)
            text_format(line, "%.0f%s", limits[i], range);
    }
    text_add_string(line, ";0");
}

/* A bar would be taken for the start of the performance data. */
static json_t *make_reply(enum health health, struct text *line, json_t *findings)
{
    for (size_t i = 0; i < line->length; i++) {
        if (line->data[i] == '|')
            line->data[i] = '/';
    }
    return json_pack("{sb si ss so}", "ok", health == HEALTH_OK, "code", health, "status",
                     words[health], "findings", findings);
}

static void add_findings(const json_t *findings, struct text *line)
{
    for (size_t i = 0; i < smaller(json_array_size(findings), FINDINGS_SHOWN); i++)
        text_format(line, "%s%.200s", i > 0 ? "; " : "",
                    json_string_value(json_array_get(findings, i)));
    if (json_array_size(findings) > FINDINGS_SHOWN)
        text_format(line, "; and %zu more", json_array_size(findings) - FINDINGS_SHOWN);
}

json_t *health_judge(const json_t *statuses, const struct thresholds *thresholds)
{
    static const enum health by_gravity[] = {HEALTH_CRITICAL, HEALTH_UNKNOWN, HEALTH_WARNING};
    struct verdict verdict = {
        thresholds, "", {json_array(), json_array(), json_array(), json_array()}, .free = -1};
    for (size_t i = 0; i < json_array_size(statuses); i++)
        judge(&verdict, json_array_get(statuses, i));

    enum health health = HEALTH_OK;
    json_t *findings = json_array();
    for (size_t i = 0; i < COUNT_OF(by_gravity); i++) {
        if (health == HEALTH_OK && json_array_size(verdict.findings[by_gravity[i]]) > 0)
            health = by_gravity[i];
        json_array_extend(findings, verdict.findings[by_gravity[i]]);
    }
    for (size_t i = 0; i < COUNT_OF(verdict.findings); i++)
        json_decref(verdict.findings[i]);

    struct text line = {0};
    text_format(&line, "OUTFEED %s: ", words[health]);
    add_findings(findings, &line);
    if (health == HEALTH_OK)
        text_format(&line, "%.0f peer%s, %.0f articles pending", verdict.peers,
                    verdict.peers == 1 ? "" : "s", verdict.pending);
    json_t *reply = make_reply(health, &line, findings);
    text_add_string(&line, " |");
    add_datum(&line, "pending", verdict.pending, "", NULL, "");
    add_datum(&line, "oldest", verdict.oldest, "s", thresholds->age, "");
    add_datum(&line, "peers", verdict.peers, "", NULL, "");
    add_datum(&line, "down", verdict.down, "", NULL, "");
    add_datum(&line, "rejecting", verdict.rejecting, "", NULL, "");
    if (verdict.free >= 0)
        add_datum(&line, "free", verdict.free, "B", thresholds->free, ":");
    json_object_set_new(reply, "line", json_string(line.data));
    text_free(&line);
    return reply;
}

json_t *health_unknown(const char *cause)
{
    struct text line = {0};
    text_format(&line, "OUTFEED %s: ", words[HEALTH_UNKNOWN]);
    text_add_printable(&line, span_of(cause));
    json_t *reply = make_reply(HEALTH_UNKNOWN, &line, json_pack("[o]", field_printable(cause)));
    json_object_set_new(reply, "line", json_string(line.data));
    text_free(&line);
    return reply;
}

#include "outfeed/report/health.h"

#include "outfeed/report/fields.h"

#include <string.h>

enum {
    FINDINGS_SHOWN = 6
};

static const char *const words[] = {[HEALTH_OK] = "OK",
                                    [HEALTH_WARNING] = "WARNING",
                                    [HEALTH_CRITICAL] = "CRITICAL",
                                    [HEALTH_UNKNOWN] = "UNKNOWN"};

struct verdict {
    json_t *findings[COUNT_OF(words)]; /* by their gravity */
    double peers, down, rejecting, pending, oldest, free;
};

static void list_troubles(struct verdict *verdict, const char *instance, const json_t *subject)
{
    const json_t *troubles = json_object_get(subject, "troubles");
    for (size_t i = 0; i < json_array_size(troubles); i++) {
        const json_t *trouble = json_array_get(troubles, i);
        const char *text = field_text(trouble, "text");
        json_array_append_new(verdict->findings[field_integer(trouble, "code")],
                              instance[0] != '\0' ? json_sprintf("[%s] %s", instance, text)
                                                  : json_string(text));
    }
}

static void judge(struct verdict *verdict, const json_t *status)
{
    const json_t *daemon = json_object_get(status, "daemon"),
                 *peers = json_object_get(status, "peers");
    double space = field_number(daemon, "disk_free_bytes");
    if (json_object_get(daemon, "disk_free_bytes") != NULL &&
        (verdict->free < 0 || space < verdict->free))
        verdict->free = space;
    list_troubles(verdict, field_text(daemon, "instance"), daemon);

    for (size_t i = 0; i < json_array_size(peers); i++) {
        const json_t *peer = json_array_get(peers, i);
        verdict->peers++;
        verdict->down += strcmp(field_text(peer, "state"), "down") == 0;
        verdict->rejecting += field_flag(peer, "rejecting");
        verdict->pending += field_number(peer, "pending");
        verdict->oldest =
            troubles_lag(peer) > verdict->oldest ? troubles_lag(peer) : verdict->oldest;
        list_troubles(verdict, field_text(daemon, "instance"), peer);
    }
}

static void add_datum(struct text *line, const char *label, double value, const char *unit,
                      struct limits limits, const char *range)
{
    text_format(line, " %s=%.0f%s;", label, value, unit);
    if (limits.warning > 0)
        text_format(line, "%.0f%s", limits.warning, range);
    text_add_string(line, ";");
    if (limits.critical > 0)
        text_format(line, "%.0f%s", limits.critical, range);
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
        text_format(line, "%s%.320s", i > 0 ? "; " : "",
                    json_string_value(json_array_get(findings, i)));
    if (json_array_size(findings) > FINDINGS_SHOWN)
        text_format(line, "; and %zu more", json_array_size(findings) - FINDINGS_SHOWN);
}

json_t *health_judge(const json_t *statuses, const struct thresholds *thresholds)
{
    static const enum health by_gravity[] = {HEALTH_CRITICAL, HEALTH_UNKNOWN, HEALTH_WARNING};
    static const struct limits none;
    struct verdict verdict = {{json_array(), json_array(), json_array(), json_array()}, .free = -1};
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
    add_datum(&line, "pending", verdict.pending, "", none, "");
    add_datum(&line, "oldest", verdict.oldest, "s", thresholds->age, "");
    add_datum(&line, "peers", verdict.peers, "", none, "");
    add_datum(&line, "down", verdict.down, "", none, "");
    add_datum(&line, "rejecting", verdict.rejecting, "", none, "");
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

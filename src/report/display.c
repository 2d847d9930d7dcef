#include "outfeed/report/display.h"

#include "outfeed/peer/refeed_guard.h"
#include "outfeed/report/fields.h"
#include "outfeed/report/layout.h"

#include <string.h>

enum {
    SHORTEST_NAME = 12,
    FIGURES_WIDTH = 42, /* with no dispensable column; a name with no room gets a line to itself */
    SPARE_DIGITS = 3,   /* that a count gets on a wide terminal */
};

enum cell_kind {
    CELL_TEXT,
    CELL_COUNT,
    CELL_TIME,
};

static const struct column {
    const char *heading, *key;
    enum cell_kind kind;
    int width;       /* the least */
    int dispensable; /* where names are long, the highest of these go first */
} columns[] = {
    {"STATE", "state", CELL_TEXT, 10},
    {"CX", "connections", CELL_COUNT, 2, 2},
    {"ART/S", "rate", CELL_COUNT, 5, 3},
    {"ACC", "accepted", CELL_COUNT, 4},
    {"REF", "refused", CELL_COUNT, 4},
    {"REJ", "rejected", CELL_COUNT, 4},
    {"MISS", "missing", CELL_COUNT, 4},
    {"DROP", "dropped", CELL_COUNT, 4},
    {"PEND", "pending", CELL_COUNT, 5},
    {"AGE", "oldest_seconds", CELL_TIME, 4, 1},
    {"CATCHUP", "catch_up_seconds", CELL_TIME, 7, 4},
};

/* A width of 0 leaves a column out. */
struct widths {
    int name, of[COUNT_OF(columns)];
};

struct remarker {
    display_remark *remark;
    void *owner;
};

static PRINTF_LIKE(3) void say(struct remarker remarker, bool is_trouble, const char *format, ...)
{
    struct text text = {0};
    va_list arguments;
    va_start(arguments, format);
    text_format_list(&text, format, arguments);
    va_end(arguments);
    remarker.remark(remarker.owner, is_trouble, text.data);
    text_free(&text);
}

/* ---- The daemon ---- */

static void say_troubles(struct remarker remarker, const json_t *subject)
{
    const json_t *troubles = json_object_get(subject, "troubles");
    for (size_t i = 0; i < json_array_size(troubles); i++) {
        const char *remark = field_text(json_array_get(troubles, i), "remark");
        if (remark[0] != '\0')
            say(remarker, true, "%s", remark);
    }
}

void display_daemon_remarks(const json_t *status, display_remark *remark, void *owner)
{
    const json_t *daemon = json_object_get(status, "daemon");
    struct remarker remarker = {remark, owner};
    say_troubles(remarker, daemon);
    if (field_text(daemon, "stop_reason")[0] != '\0')
        say(remarker, false, "Stopping: %s", field_text(daemon, "stop_reason"));
}

void display_add_line(void *out, bool is_trouble, const char *text)
{
    (void)is_trouble;
    layout_wrap(out, 0, "%s", text);
}

void display_mode(const json_t *status, struct text *out)
{
    const json_t *daemon = json_object_get(status, "daemon");
    char cell[CELL_SIZE];
    if (field_flag(status, "running")) {
        layout_wrap(out, 0, "outfeed %s is %s: pid %.0f, up %s, %.0f lines read, %.0f malformed",
                    field_text(daemon, "version"), field_text(daemon, "state"),
                    field_number(daemon, "pid"),
                    layout_duration(cell, field_number(daemon, "uptime_seconds")),
                    field_number(daemon, "lines"), field_number(daemon, "malformed"));
        layout_wrap(out, 0, "Input: %s", field_text(daemon, "input"));
    } else if (json_object_get(status, "peers") != NULL) {
        layout_wrap(out, 0, "The daemon is down. This is the backlog in %s.",
                    field_text(daemon, "backlog_directory"));
    } else {
        layout_wrap(out, 0, "%s", field_text(status, "error"));
    }
    display_daemon_remarks(status, display_add_line, out);
}

/* ---- What there is to say of a peer ---- */

static void say_reasons(struct remarker remarker, const json_t *reasons, const char *verb)
{
    const json_t *reason;
    size_t index;
    json_array_foreach(reasons, index, reason)
        say(remarker, false, "%.0f %s: %s", field_number(reason, "count"), verb,
            field_text(reason, "reason"));
}

/* Whether there are such words, and none of the peer's troubles has them. */
static bool is_news(const json_t *peer, const char *words)
{
    const json_t *troubles = json_object_get(peer, "troubles");
    for (size_t i = 0; i < json_array_size(troubles); i++) {
        if (strstr(field_text(json_array_get(troubles, i), "remark"), words) != NULL)
            return false;
    }
    return words[0] != '\0';
}

void display_peer_remarks(const json_t *peer, display_remark *remark, void *owner)
{
    struct remarker remarker = {remark, owner};
    char cell[CELL_SIZE], other[CELL_SIZE];
    double before = field_number(peer, "bytes_before_compression"),
           after = field_number(peer, "bytes_after_compression");
    const char *reason = field_text(peer, "reason"), *error = field_text(peer, "last_error");

    if (json_is_string(json_object_get(peer, "pause_reason")))
        say(remarker, false, "paused: %s", field_text(peer, "pause_reason"));
    else if (strcmp(field_text(peer, "state"), "down") != 0 && is_news(peer, reason))
        say(remarker, false, "articles wait: %s", reason);
    say_troubles(remarker, peer);
    if (!field_flag(peer, "recovered") && is_news(peer, error))
        say(remarker, false, "last error, %s ago: %s",
            layout_duration(cell, field_number(peer, "last_error_age_seconds")), error);
    if (before > 0)
        say(remarker, false, "compression saves %.0f%%: %s bytes sent as %s",
            100 * (1 - after / before), layout_count(cell, before, 4),
            layout_count(other, after, 4));
    say_reasons(remarker, json_object_get(peer, "rejection_reasons"), "rejected");
    say_reasons(remarker, json_object_get(peer, "deferral_reasons"), "deferred");
}

static void add_indented(void *out, bool is_trouble, const char *text)
{
    (void)is_trouble;
    layout_wrap(out, 2, "%s", text);
}

static void add_day(const json_t *peer, struct text *out)
{
    const json_t *day = json_object_get(peer, "day");
    char cell[CELL_SIZE];
    layout_wrap(
        out, 2,
        "in 24 hours: accepted %.0f, refused %.0f, rejected %.0f, missing %.0f, dropped %.0f",
        field_number(day, "accepted"), field_number(day, "refused"), field_number(day, "rejected"),
        field_number(day, "missing"), field_number(day, "dropped"));
    if (field_integer(peer, "last_accepted") > 0)
        layout_wrap(out, 2, "last accepted: %s",
                    layout_date(cell, field_integer(peer, "last_accepted")));
}

static void add_connections(const json_t *peer, struct text *out)
{
    const json_t *connection;
    size_t index;
    char cell[CELL_SIZE];
    json_array_foreach(json_object_get(peer, "connection_list"), index, connection)
    {
        const char *tls = field_text(connection, "tls");
        layout_wrap(out, 2, "connection %.0f: %s, %s, %s, open %s%s%s%s",
                    field_number(connection, "number"), field_text(connection, "address"),
                    field_text(connection, "state"), field_text(connection, "mode"),
                    layout_duration(cell, field_number(connection, "age_seconds")),
                    tls[0] != '\0' ? ", " : "", tls,
                    json_is_true(json_object_get(connection, "compressed")) ? ", compressed" : "");
        layout_wrap(
            out, 4,
            "in flight %.0f of %.0f, offered %.0f, accepted %.0f, refused %.0f, rejected %.0f",
            field_number(connection, "in_flight"), field_number(connection, "window"),
            field_number(connection, "offered"), field_number(connection, "accepted"),
            field_number(connection, "refused"), field_number(connection, "rejected"));
    }
}

/* ---- The table ---- */

/* With no peer, the heading. */
static const char *format_cell(char cell[CELL_SIZE], const struct column *column, int width,
                               const json_t *peer)
{
    if (peer == NULL)
        return column->heading;
    if (column->kind == CELL_TEXT)
        return field_text(peer, column->key);
    if (column->kind == CELL_COUNT)
        return layout_count(cell, field_number(peer, column->key), width);
    if (field_integer(peer, "pending") == 0)
        return "-";
    return json_is_number(json_object_get(peer, column->key))
               ? layout_duration(cell, field_number(peer, column->key))
               : "?";
}

/* It goes by the names and the terminal, and not by the figures, so the columns stay in place. */
static struct widths measure(const json_t *peers)
{
    struct widths widths = {SHORTEST_NAME};
    int room = layout_table_width();
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        widths.of[i] = columns[i].width;
    for (size_t row = 0; row < json_array_size(peers); row++) {
        const json_t *peer = json_array_get(peers, row);
        int length = (int)strlen(field_text(peer, "name"));
        widths.name = length > widths.name && length <= room - FIGURES_WIDTH ? length : widths.name;
        widths.of[0] = (int)max64(widths.of[0], (int64_t)strlen(field_text(peer, "state")));
    }

    room -= widths.name;
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        room -= 1 + widths.of[i];
    for (int rank = 4; rank > 0; rank--) {
        for (size_t i = 0; i < COUNT_OF(columns) && room < 0; i++) {
            room += columns[i].dispensable == rank ? 1 + widths.of[i] : 0;
            widths.of[i] = columns[i].dispensable == rank ? 0 : widths.of[i];
        }
    }
    for (size_t turn = 0; turn < SPARE_DIGITS * COUNT_OF(columns) && room > 0; turn++) {
        size_t i = turn % COUNT_OF(columns);
        bool grows = columns[i].kind == CELL_COUNT && columns[i].dispensable == 0;
        widths.of[i] += grows;
        room -= grows;
    }
    return widths;
}

static void add_row(const json_t *peer, const struct widths *widths, struct text *out)
{
    char cell[CELL_SIZE];
    const char *name = peer != NULL ? field_text(peer, "name") : "PEER";
    if ((int)strlen(name) > widths->name) {
        layout_wrap(out, 0, "%s", name);
        name = "";
    }
    text_format(out, "%-*s", widths->name, name);
    for (size_t i = 0; i < COUNT_OF(columns); i++) {
        if (widths->of[i] > 0)
            text_format(out, " %*s", columns[i].kind == CELL_TEXT ? -widths->of[i] : widths->of[i],
                        format_cell(cell, &columns[i], widths->of[i], peer));
    }
    text_add_string(out, "\n");
}

static void add_total(const json_t *peers, struct text *out)
{
    struct text line = {0};
    for (int outcome = 0; outcome < OUTCOMES; outcome++) {
        double sum = 0;
        char cell[CELL_SIZE];
        for (size_t i = 0; i < json_array_size(peers); i++)
            sum += field_number(json_object_get(json_array_get(peers, i), "day"),
                                count_names[outcome]);
        if (sum > 0)
            text_format(&line, ", %s %s", layout_count(cell, sum, 6), count_names[outcome]);
    }
    if (line.length > 0)
        layout_wrap(out, 0, "In 24 hours: %s", line.data + 2);
    text_free(&line);
}

/* What is left out of a status that is too long for the screen. */
struct cut {
    size_t well_peers; /* that are shown */
    bool has_remarks;
    size_t hidden; /* peers, so far */
};

static void add_instance(const json_t *status, struct cut *cut, struct text *out)
{
    const json_t *peers = json_object_get(status, "peers"), *peer;
    struct widths widths = measure(peers);
    size_t index;
    display_mode(status, out);
    if (peers == NULL)
        return;
    if (json_object_get(json_array_get(peers, 0), "half_hours") == NULL)
        add_total(peers, out);
    text_add_string(out, "\n");
    add_row(NULL, &widths, out);
    json_array_foreach(peers, index, peer)
    {
        bool is_well = json_array_size(json_object_get(peer, "troubles")) == 0;
        if (is_well && cut->well_peers == 0) {
            cut->hidden++;
            continue;
        }
        cut->well_peers -= is_well;
        add_row(peer, &widths, out);
        if (json_object_get(peer, "half_hours") != NULL)
            add_day(peer, out);
        if (cut->has_remarks)
            display_peer_remarks(peer, add_indented, out);
        add_connections(peer, out);
    }
}

/* Returns the number of lines. */
static size_t format_status(const json_t *status, struct cut cut, struct text *out)
{
    const json_t *instances = json_object_get(status, "instances"), *instance;
    size_t index, lines = 0;
    text_clear(out);
    if (instances == NULL)
        add_instance(status, &cut, out);
    json_array_foreach(instances, index, instance)
    {
        const char *name = field_text(json_object_get(instance, "daemon"), "instance");
        text_format(out, "%s== %s\n", index > 0 ? "\n" : "",
                    name[0] != '\0' ? name : "the usual instance");
        add_instance(instance, &cut, out);
    }
    if (cut.hidden > 0)
        text_format(out, "and %zu more, with no trouble\n", cut.hidden);
    for (size_t i = 0; i < out->length; i++)
        lines += out->data[i] == '\n';
    return lines;
}

void display_status_within(const json_t *status, size_t lines, struct text *out)
{
    struct text whole = {0};
    struct cut cut = {.well_peers = lines, .has_remarks = true};
    bool is_one_peer = json_array_size(json_object_get(status, "peers")) == 1;
    while (format_status(status, cut, &whole) > lines && cut.well_peers > 0 && !is_one_peer)
        cut.well_peers--;
    cut.has_remarks = false;
    if (cut.well_peers == 0 &&
        format_status(status, (struct cut){.has_remarks = true}, &whole) > lines)
        format_status(status, cut, &whole);
    for (struct span rest = text_span(&whole), line; lines > 0 && span_line(&rest, &line); lines--)
        text_format(out, "%.*s\n", SPAN_ARGS(line));
    text_free(&whole);
}

void display_status(const json_t *status, struct text *out)
{
    display_status_within(status, SIZE_MAX, out);
}

#include "outfeed/control/display.h"

#include "outfeed/control/status.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    WIDTH = 80,
    NAME_WIDTH = 12,
    CELL_SIZE = 32,
};

enum cell_kind {
    CELL_TEXT,
    CELL_COUNT,
    CELL_TIME,
};

static const struct column {
    const char *heading, *key;
    enum cell_kind kind;
    int width; /* negative: set to the left */
} columns[] = {
    {"STATE", "state", CELL_TEXT, -12},
    {"CX", "connections", CELL_COUNT, 2},
    {"ART/S", "rate", CELL_COUNT, 5},
    {"ACC", "accepted", CELL_COUNT, 5},
    {"REF", "refused", CELL_COUNT, 5},
    {"REJ", "rejected", CELL_COUNT, 4},
    {"MISS", "missing", CELL_COUNT, 4},
    {"DROP", "dropped", CELL_COUNT, 4},
    {"PEND", "pending", CELL_COUNT, 5},
    {"AGE", "oldest_seconds", CELL_TIME, 4},
    {"CATCHUP", "catch_up_seconds", CELL_TIME, 7},
};

static double number(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

/* In full if it fits, else in four characters: "12k", "1.2M". */
static const char *format_count(char cell[CELL_SIZE], double value, int width)
{
    if (snprintf(cell, CELL_SIZE, "%.0f", value) <= width || value < 1000)
        return cell;
    const char *unit = "kMGTPE";
    for (value /= 1000; value >= 999.5 && unit[1] != '\0'; unit++)
        value /= 1000;
    snprintf(cell, CELL_SIZE, "%.*f%c", value < 9.95 ? 1 : 0, value, *unit);
    return cell;
}

static const char *format_time(char cell[CELL_SIZE], double seconds)
{
    static const struct {
        double limit, size;
        char letter;
    } units[] = {{120, 1, 's'},
                 {7200, 60, 'm'},
                 {172800, 3600, 'h'},
                 {86313600, 86400, 'd'},
                 {0, 31557600, 'y'}};
    size_t i = 0;
    while (units[i].limit > 0 && seconds >= units[i].limit)
        i++;
    snprintf(cell, CELL_SIZE, "%.0f%c",
             seconds / units[i].size < 999 ? seconds / units[i].size : 999, units[i].letter);
    return cell;
}

static const char *format_cell(char cell[CELL_SIZE], const struct column *column,
                               const json_t *peer)
{
    if (column->kind == CELL_TEXT)
        return status_text(peer, column->key);
    if (column->kind == CELL_COUNT)
        return format_count(cell, number(peer, column->key), column->width);
    if (status_integer(peer, "pending") == 0)
        return "-";
    return json_is_number(json_object_get(peer, column->key))
               ? format_time(cell, number(peer, column->key))
               : "?";
}

/* Breaks a line at blanks, or anywhere in a word that is too long. */
static PRINTF_LIKE(3) void add_wrapped(struct text *out, int indent, const char *format, ...)
{
    char line[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);

    int margin = indent;
    for (struct span rest = span_of(line); rest.length > 0; margin = indent + 2) {
        struct span part = span_head(rest, (size_t)(WIDTH - margin));
        const char *blank =
            part.length < rest.length ? memrchr(part.data, ' ', part.length + 1) : NULL;
        if (blank != NULL && blank > part.data)
            part.length = (size_t)(blank - part.data);
        text_format(out, "%*s%.*s\n", margin, "", SPAN_ARGS(part));
        rest = span_trim(span_after(rest, part.length));
    }
}

void display_mode(const json_t *status, struct text *out)
{
    const json_t *daemon = json_object_get(status, "daemon");
    char cell[CELL_SIZE];
    if (!json_is_true(json_object_get(status, "running"))) {
        add_wrapped(out, 0, "The daemon is down. This is the backlog in %s.",
                    status_text(daemon, "backlog_directory"));
        return;
    }
    add_wrapped(out, 0, "outfeed %s is %s: pid %.0f, up %s, %.0f lines read, %.0f malformed",
                status_text(daemon, "version"), status_text(daemon, "state"), number(daemon, "pid"),
                format_time(cell, number(daemon, "uptime_seconds")), number(daemon, "lines"),
                number(daemon, "malformed"));
    add_wrapped(out, 0, "Input: %s", status_text(daemon, "input"));
    static const char *const remarks[][2] = {{"input_error", "Cannot read the input"},
                                             {"stop_reason", "Stopping"},
                                             {"config_error", "Configuration error"},
                                             {"refuge", "Not in its own backlog directory"},
                                             {"spool_error", "Spool"},
                                             {"spool_hang", "The spool is slow"},
                                             {"disk_error", "Cannot write the backlog"}};
    for (size_t i = 0; i < COUNT_OF(remarks); i++) {
        if (status_text(daemon, remarks[i][0])[0] != '\0')
            add_wrapped(out, 0, "%s: %s", remarks[i][1], status_text(daemon, remarks[i][0]));
    }
}

static void add_connections(const json_t *peer, struct text *out)
{
    const json_t *connection;
    size_t index;
    char cell[CELL_SIZE];
    json_array_foreach(json_object_get(peer, "connection_list"), index, connection)
    {
        const char *tls = status_text(connection, "tls");
        add_wrapped(out, 2, "connection %.0f: %s, %s, %s, open %s%s%s%s",
                    number(connection, "number"), status_text(connection, "address"),
                    status_text(connection, "state"), status_text(connection, "mode"),
                    format_time(cell, number(connection, "age_seconds")),
                    tls[0] != '\0' ? ", " : "", tls,
                    json_is_true(json_object_get(connection, "compressed")) ? ", compressed" : "");
        add_wrapped(
            out, 4,
            "in flight %.0f of %.0f, offered %.0f, accepted %.0f, refused %.0f, rejected %.0f",
            number(connection, "in_flight"), number(connection, "window"),
            number(connection, "offered"), number(connection, "accepted"),
            number(connection, "refused"), number(connection, "rejected"));
    }
}

static void add_remarks(const json_t *peer, struct text *out)
{
    char cell[CELL_SIZE], other[CELL_SIZE];
    double before = number(peer, "bytes_before_compression"),
           after = number(peer, "bytes_after_compression");
    if (json_is_string(json_object_get(peer, "pause_reason")))
        add_wrapped(out, 2, "paused: %s", status_text(peer, "pause_reason"));
    else if (status_text(peer, "reason")[0] != '\0' &&
             strcmp(status_text(peer, "state"), "down") != 0)
        add_wrapped(out, 2, "articles wait: %s", status_text(peer, "reason"));
    if (status_text(peer, "last_error")[0] != '\0')
        add_wrapped(out, 2, "last error, %s ago: %s",
                    format_time(cell, number(peer, "last_error_age_seconds")),
                    status_text(peer, "last_error"));
    if (before > 0)
        add_wrapped(out, 2, "compression saves %.0f%%: %s bytes sent as %s",
                    100 * (1 - after / before), format_count(cell, before, 4),
                    format_count(other, after, 4));
    add_connections(peer, out);
}

/* With no peer, the headings. */
static void add_row(const json_t *peer, struct text *out)
{
    char cell[CELL_SIZE];
    const char *name = peer != NULL ? status_text(peer, "name") : "PEER";
    if (strlen(name) > NAME_WIDTH) {
        add_wrapped(out, 0, "%s", name);
        name = "";
    }
    text_format(out, "%-*s", NAME_WIDTH, name);
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        text_format(out, " %*s", columns[i].width,
                    peer != NULL ? format_cell(cell, &columns[i], peer) : columns[i].heading);
    text_add_string(out, "\n");
}

void display_status(const json_t *status, struct text *out)
{
    const json_t *peer;
    size_t index;
    display_mode(status, out);
    text_add_string(out, "\n");
    add_row(NULL, out);
    json_array_foreach(json_object_get(status, "peers"), index, peer)
    {
        add_row(peer, out);
        add_remarks(peer, out);
    }
}

static void add_element(struct text *out, const char *tag, const char *content)
{
    text_format(out, "<%s>", tag);
    for (const char *c = content; *c != '\0'; c++) {
        if (strchr("<>&\"'", *c) != NULL)
            text_format(out, "&#%d;", *c);
        else
            text_add(out, c, 1);
    }
    text_format(out, "</%s>", tag);
}

void display_html(const json_t *status, const char *date, struct text *out)
{
    struct text part = {0};
    text_add_string(
        out, "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
             "<meta http-equiv=\"refresh\" content=\"60\">\n<title>outfeed status</title>\n"
             "<style>body { font-family: sans-serif } table { border-collapse: collapse }\n"
             "th, td { border-bottom: 1px solid #ccc; padding: .3em .6em; text-align: right }\n"
             "th:nth-child(-n+2), td:nth-child(-n+2), td:last-child { text-align: left }\n"
             "td pre { margin: 0 }</style>\n</head>\n<body>\n<h1>outfeed status</h1>\n");
    add_element(out, "p", date);
    display_mode(status, &part);
    add_element(out, "pre", text_span(&part).data);

    text_add_string(out, "\n<table>\n<tr><th>PEER</th>");
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        add_element(out, "th", columns[i].heading);
    text_add_string(out, "<th></th></tr>\n");

    const json_t *peer;
    size_t index;
    json_array_foreach(json_object_get(status, "peers"), index, peer)
    {
        char cell[CELL_SIZE];
        text_add_string(out, "<tr>");
        add_element(out, "td", status_text(peer, "name"));
        for (size_t i = 0; i < COUNT_OF(columns); i++)
            add_element(out, "td", format_cell(cell, &columns[i], peer));
        text_clear(&part);
        add_remarks(peer, &part);
        text_add_string(out, "<td>");
        add_element(out, "pre", text_span(&part).data);
        text_add_string(out, "</td></tr>\n");
    }
    text_add_string(out, "</table>\n</body>\n</html>\n");
    text_free(&part);
}

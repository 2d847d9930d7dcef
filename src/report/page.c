#include "outfeed/report/page.h"

#include "outfeed/record/day.h"
#include "outfeed/report/display.h"
#include "outfeed/report/fields.h"
#include "outfeed/report/layout.h"
#include "outfeed/report/peering.h"

#include <string.h>

/* A chart has a bar of outcomes for each half-hour, and the backlog below that, on its own scale.
 */
enum {
    CHART_WIDTH = 8 * DAY_SLOTS,
    BARS_HEIGHT = 64,
    BACKLOG_HEIGHT = 24,
    MONTH_HEIGHT = 40,
};

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<meta http-equiv=\"refresh\" content=\"60\">\n<title>outfeed status</title>\n<style>\n"
    ":root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --ink: #1c2430;\n"
    "  --faint: #5b6675; --rule: #dde1e7; --bad: #b3261e; --good: #1b7a43 }\n"
    "@media (prefers-color-scheme: dark) { :root { --page: #14181e; --card: #1e242c;\n"
    "  --ink: #e6eaf0; --faint: #9aa5b4; --rule: #333c48; --bad: #ff8a80; --good: #6fcf97 } }\n"
    "body { font: 15px/1.4 system-ui, sans-serif; margin: 0 auto; padding: 1rem; max-width: "
    "78rem;\n"
    "  background: var(--page); color: var(--ink); overflow-wrap: anywhere }\n"
    "h1 { font-size: 1.5rem; margin: 0 } h2 { font-size: 1.05rem; margin: 0 } p { margin: .3rem 0 "
    "}\n"
    "main { display: grid; gap: 1rem; margin-top: 1rem;\n"
    "  grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)) }\n"
    "section { background: var(--card); border: 1px solid var(--rule); border-radius: .5rem;\n"
    "  padding: .8rem 1rem } section.ill { border-color: var(--bad) }\n"
    ".faint, th { color: var(--faint); font-size: .8rem; font-weight: normal }\n"
    ".bad, .ill .state { color: var(--bad) } .good, .state { color: var(--good) }\n"
    ".scale { display: grid; grid-template-columns: 1fr auto 1fr; margin: 0 }\n"
    ".scale :last-child { text-align: right } .month { margin-top: .9rem; font-size: .9rem }\n"
    "svg { display: block; width: 100%; border-bottom: 1px solid var(--rule) }\n"
    "table { width: 100%; border-collapse: collapse; margin-top: .5rem }\n"
    "th, td { text-align: left; padding: 0; white-space: nowrap }"
    " td { font: 600 .85rem system-ui }\n"
    "th { border-top: 3px solid var(--hue); font-size: .7rem } rect { fill: var(--hue) }\n"
    ".accepted { --hue: #2e8b57 } .refused { --hue: #a9b8cc } .rejected { --hue: #d1453b }\n"
    ".missing { --hue: #e0a030 } .dropped { --hue: #8a5cc2 } .pending { --hue: #2f74c0 }\n"
    "</style>\n</head>\n<body>\n<h1>outfeed status</h1>\n";

static void add_escaped(struct text *out, const char *content)
{
    for (const char *c = content; *c != '\0'; c++) {
        if (strchr("<>&\"'", *c) != NULL)
            text_format(out, "&#%d;", *c);
        else
            text_add(out, c, 1);
    }
}

static void add_remark(void *out, bool is_trouble, const char *text)
{
    text_format(out, "<p class=\"%s\">", is_trouble ? "bad" : "faint");
    add_escaped(out, text);
    text_add_string(out, "</p>\n");
}

static bool is_ill(const json_t *peer)
{
    return json_array_size(json_object_get(peer, "troubles")) > 0;
}

/* How many bars from the right a half-hour or a day stands. */
static int64_t age_of(const json_t *slot)
{
    if (json_object_get(slot, "days_ago") != NULL)
        return field_integer(slot, "days_ago");
    return clock_now() / SLOT_TIME - field_integer(slot, "time") * SECOND / SLOT_TIME;
}

struct chart {
    const char *label;
    const char *const *names; /* of the values that are stacked */
    int count, bars, height;
};

static void add_chart(const json_t *slots, struct chart chart, struct text *out)
{
    double step = (double)CHART_WIDTH / chart.bars;
    const json_t *slot;
    size_t index;
    double most = 0;
    char cell[CELL_SIZE];
    json_array_foreach(slots, index, slot)
    {
        double sum = 0;
        for (int i = 0; i < chart.count; i++)
            sum += field_number(slot, chart.names[i]);
        most = sum > most ? sum : most;
    }
    text_format(out,
                "<p class=\"faint\">%s, at most %s</p>\n<svg viewBox=\"0 0 %d %d\" role=\"img\" "
                "aria-label=\"%s\">",
                chart.label, layout_count(cell, most, 5), CHART_WIDTH, chart.height, chart.label);
    json_array_foreach(slots, index, slot)
    {
        double top = chart.height;
        for (int i = 0; i < chart.count; i++) {
            double value = field_number(slot, chart.names[i]);
            if (value == 0)
                continue;
            top -= chart.height * value / most;
            text_format(out,
                        "<rect class=\"%s\" x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\"/>",
                        chart.names[i], CHART_WIDTH - step * (double)(age_of(slot) + 1), top,
                        step - 1, chart.height * value / most);
        }
    }
    text_add_string(out, "</svg>\n");
}

static void add_figures(const json_t *peer, struct text *out)
{
    char cell[CELL_SIZE];
    text_add_string(out, "<table><tr>");
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        text_format(out, "<th class=\"%s\">%s</th>", count_names[outcome], count_names[outcome]);
    text_add_string(out, "<th class=\"pending\">pending</th></tr>\n<tr>");
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        text_format(out, "<td>%s</td>",
                    layout_count(
                        cell, field_number(json_object_get(peer, "day"), count_names[outcome]), 5));
    text_format(out, "<td>%s</td></tr></table>\n",
                layout_count(cell, field_number(peer, "pending"), 5));
}

static void add_month(const json_t *month, struct text *out)
{
    char share[CELL_SIZE], offered[CELL_SIZE], volume[CELL_SIZE];
    if (json_array_size(json_object_get(month, "days")) == 0)
        return;
    text_format(
        out,
        "<p class=\"month\">In %d days it accepted <b>%s</b> of %s offered, or <b>%s</b>.</p>\n",
        MONTH_DAYS, layout_share(share, field_number(month, "accepted_share")),
        layout_count(offered, field_number(month, "offered"), 5),
        layout_bytes(volume, field_number(month, "accepted_bytes")));
    add_chart(
        json_object_get(month, "days"),
        (struct chart){"Outcomes on each day", count_names, OUTCOMES, MONTH_DAYS, MONTH_HEIGHT},
        out);
    text_format(
        out,
        "<p class=\"faint scale\"><span>%d days ago</span><span></span><span>today</span></p>\n",
        MONTH_DAYS);
}

/* The page is for publishing. A peer that is paused has that reason for its waiting too. */
static void remove_notes(json_t *status)
{
    json_t *peer;
    size_t index;
    json_object_del(json_object_get(status, "daemon"), "stop_reason");
    json_array_foreach(json_object_get(status, "peers"), index, peer)
    {
        if (json_is_string(json_object_get(peer, "pause_reason")))
            json_object_del(peer, "reason");
        json_object_del(peer, "pause_reason");
    }
}

static void add_peer(const json_t *peer, struct text *out)
{
    const json_t *slots = json_object_get(peer, "half_hours");
    char cell[CELL_SIZE];
    text_format(out, "<section%s>\n<h2>", is_ill(peer) ? " class=\"ill\"" : "");
    add_escaped(out, field_text(peer, "name"));
    text_format(out, "</h2>\n<p><b class=\"state\">%s</b>", field_text(peer, "state"));
    if (field_integer(peer, "pending") > 0)
        text_format(out, ", %s behind",
                    layout_duration(cell, field_number(peer, "oldest_seconds")));
    if (field_integer(peer, "last_accepted") > 0)
        text_format(
            out, "; last accepted %s ago",
            layout_duration(cell, (double)later(0, clock_now() / SECOND -
                                                       field_integer(peer, "last_accepted"))));
    text_add_string(out, "</p>\n");
    if (json_array_size(slots) > 0) {
        add_chart(slots,
                  (struct chart){"Outcomes in each half-hour", count_names, OUTCOMES, DAY_SLOTS,
                                 BARS_HEIGHT},
                  out);
        add_chart(
            slots,
            (struct chart){"Backlog", (const char *[]){"pending"}, 1, DAY_SLOTS, BACKLOG_HEIGHT},
            out);
        text_add_string(out, "<p class=\"faint scale\"><span>24 hours "
                             "ago</span><span>12 h</span><span>now</span></p>\n");
    }
    add_figures(peer, out);
    display_peer_remarks(peer, add_remark, out);
    add_month(json_object_get(peer, "month"), out);
    text_add_string(out, "</section>\n");
}

void page_format(json_t *status, const char *date, struct text *out)
{
    remove_notes(status);
    const json_t *peers = json_object_get(status, "peers"),
                 *daemon = json_object_get(status, "daemon"), *peer;
    size_t index, ill = 0;
    char cell[CELL_SIZE];
    json_array_foreach(peers, index, peer) ill += is_ill(peer);
    text_format(out, "%s<p class=\"faint\">", head);
    add_escaped(out, date);
    text_format(out, ". outfeed %s is %s, up %s. The tables count the last 24 hours.</p>\n",
                field_text(daemon, "version"), field_text(daemon, "state"),
                layout_duration(cell, field_number(daemon, "uptime_seconds")));
    display_daemon_remarks(status, add_remark, out);
    if (ill > 0)
        text_format(out, "<p class=\"bad\"><b>%zu of %zu peers need%s attention.</b></p>\n", ill,
                    json_array_size(peers), ill == 1 ? "s" : "");
    else
        text_add_string(out, "<p class=\"good\"><b>No peer needs attention.</b></p>\n");

    text_add_string(out, "<main>\n");
    for (int pass = 0; pass < 2; pass++) {
        json_array_foreach(peers, index, peer)
        {
            if (is_ill(peer) == (pass == 0))
                add_peer(peer, out);
        }
    }
    text_add_string(out, "</main>\n</body>\n</html>\n");
}

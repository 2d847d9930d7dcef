#include "outfeed/input/route.h"

#include "outfeed/input/newslog.h"
#include "outfeed/spool/spool.h"

#include <string.h>
#include <strings.h>

/* What follows the id in a batch layout is a size, a time, a token or one of our fields. */
static bool names_peers(struct span text, struct line *line)
{
    int64_t number;
    if (line_parse_channel(text, line) == NULL) {
        struct span rest = line->peers, first = span_word(&rest);
        if (!span_number(first, 10, &number) && !token_is_valid(first) &&
            memchr(first.data, '=', first.length) == NULL &&
            memchr(first.data, '/', first.length) == NULL)
            return true;
    }
    return line_parse_shuffled(text, line) &&
           memchr(line->peers.data, '=', line->peers.length) == NULL;
}

static bool means_our_peer(const struct route *route, struct span name)
{
    return (route->peer != NULL && span_is_nocase(name, route->peer)) ||
           (route->site != NULL && span_is_nocase(name, route->site));
}

static bool has_channel_layout(const struct route *route, struct span text)
{
    struct line line;
    return route->kind == ROUTE_CHANNEL ||
           (route->kind == ROUTE_BATCH &&
            (names_peers(text, &line) || line_salvage(text).length > 0));
}

static bool parse_for_peer(const struct route *route, struct span text, int64_t now,
                           struct line *line)
{
    struct line parsed;
    if (!line_parse_batch(text, &parsed))
        return false;
    *line =
        (struct line){.token = parsed.token,
                      .id = parsed.id,
                      .peers = span_of(route->peer),
                      .arrived = parsed.arrived > 0 && parsed.arrived < now ? parsed.arrived : now};
    return true;
}

bool route_parse(const struct route *route, struct span text, int64_t now, struct line *line,
                 const char **fault)
{
    *fault = NULL;
    if (span_starts(text, "!") && memchr(text.data, '<', text.length) == NULL)
        return false; /* innd's command to an exploder */

    if (has_channel_layout(route, text)) {
        bool is_line = line_parse_input(text, line, fault);
        line->arrived = now;
        return is_line;
    }
    if (!parse_for_peer(route, text, now, line))
        *fault = "expected a token or path, and a message-id";
    return *fault == NULL;
}

/* A log lists the sites of all other programs too, so an unknown one is no cause to keep a line. */
static void route_log_line(const struct route *route, struct span text, int64_t now)
{
    struct line line;
    enum newslog_kind kind = newslog_parse(text, &line);
    if (kind == NEWSLOG_MALFORMED)
        fanout_pass_over(route->fanout, route->origin, "expected a line of innd, C News or B News",
                         text);
    if (kind != NEWSLOG_ACCEPTED)
        return;

    struct text peers = {0};
    for (struct span site; (site = newslog_site(&line.peers)).length > 0;) {
        if (means_our_peer(route, site))
            text_format(&peers, " %s", route->peer);
        else if (fanout_feeds(route->fanout, site))
            text_format(&peers, " %.*s", SPAN_ARGS(site));
    }
    line.peers = span_trim(text_span(&peers));
    line.arrived = now;
    if (line.peers.length > 0)
        fanout_add(route->fanout, &line, route->origin);
    text_free(&peers);
}

static bool is_only_for_others(const struct route *route, struct span text)
{
    struct line line;
    if (!names_peers(text, &line))
        return false;
    for (struct span name; (name = span_word(&line.peers)).length > 0;) {
        if (means_our_peer(route, name))
            return false;
    }
    return true;
}

void route_line(const struct route *route, struct span text, int64_t now)
{
    struct line line;
    const char *fault;
    if (route->kind == ROUTE_LOG) {
        route_log_line(route, text, now);
    } else if (route->kind != ROUTE_FUNNEL || !is_only_for_others(route, text)) {
        bool is_line = route_parse(route, text, now, &line, &fault);
        if (fault != NULL)
            fanout_pass_over(route->fanout, route->origin, fault, text);
        if (is_line)
            fanout_add(route->fanout, &line, route->origin);
    }
}

bool route_starts_whole(const struct route *route, struct span text)
{
    struct line line;
    bool parses = route->kind == ROUTE_CHANNEL ? line_parse_channel(text, &line) == NULL
                                               : line_parse_batch(text, &line);
    return parses && (token_is_valid(line.token) || spool_has_file(line.token));
}

bool route_ends_whole(const struct route *route, struct span text)
{
    struct line line;
    if (route->kind != ROUTE_CHANNEL)
        return line_parse_torn(text, &line);
    if (line_parse_channel(text, &line) != NULL)
        return false;

    struct span last = line.peers;
    for (struct span name; (name = span_word(&line.peers)).length > 0;)
        last = name;
    return fanout_is_whole_name(route->fanout, last);
}

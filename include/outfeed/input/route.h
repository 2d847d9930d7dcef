/* Which peers an input's lines are for. */
#ifndef OUTFEED_INPUT_ROUTE_H
#define OUTFEED_INPUT_ROUTE_H

#include "outfeed/master/fanout.h"

enum route_kind {
    ROUTE_CHANNEL, /* `TOKEN <id> peer...`, and nothing else */
    ROUTE_BATCH,   /* the same, or a batch layout for `peer` */
    ROUTE_SOLE,    /* all for `peer`, whatever else they say */
    ROUTE_FUNNEL,  /* for `peer`, unless they name only others than it and its `site` */
    ROUTE_LOG, /* a news log: for the configured peers among the sites; `site` stands for `peer` */
};

/* The strings are borrowed, and may be NULL where the kind does without. */
struct route {
    struct fanout *fanout;
    enum route_kind kind;
    const char *peer;
    const char *site;
    struct origin origin;
};

/* As line_parse_input(), for any kind but a log. It needs no fan-out. */
bool route_parse(const struct route *route, struct span text, int64_t now, struct line *line,
                 const char **fault);

/* Adds a line to the fan-out's batch, or counts it as malformed. */
void route_line(const struct route *route, struct span text, int64_t now);

/* Whether this could not be the second half of a line, and whether it seems not to be the first. */
bool route_starts_whole(const struct route *route, struct span text);
bool route_ends_whole(const struct route *route, struct span text);

#endif

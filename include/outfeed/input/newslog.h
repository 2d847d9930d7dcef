/* Lines of a news server's article log.
 *
 *     innd    Dec 18 20:09:13.915 + feeder <id> (TOKEN) SIZE site site
 *     C News  May 15 01:55:37.970 feeder + <id> (PATH) site site
 *     B News  May 15 16:26 host <id> (PATH) sent to site, site
 *
 * The bracket and the size may be absent. */
#ifndef OUTFEED_INPUT_NEWSLOG_H
#define OUTFEED_INPUT_NEWSLOG_H

#include "outfeed/queue/line.h"

enum newslog_kind {
    NEWSLOG_ACCEPTED,
    NEWSLOG_OTHER, /* a rejection, a cancel, a remark */
    NEWSLOG_MALFORMED,
};

/* For an accepted article, fills in the line. Its token is TOKEN_BY_ID where the log gives none. */
enum newslog_kind newslog_parse(struct span text, struct line *line);

/* Takes the next site off a line's peers. Empty when none is left. */
struct span newslog_site(struct span *sites);

#endif

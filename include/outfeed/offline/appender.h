/* Adds entries to a peer's backlog, whether or not a daemon runs. It writes only new files. */
#ifndef OUTFEED_OFFLINE_APPENDER_H
#define OUTFEED_OFFLINE_APPENDER_H

#include "outfeed/queue/backlog.h"
#include "outfeed/queue/line.h"

/* Other files only read `saved` and `error`. */
struct appender {
    struct store *store;
    struct backlog *backlog;
    struct ring entries; /* not yet written */
    int64_t saved;
    int error; /* the first, as -errno; nothing is added after it */
};

void appender_open(struct appender *appender, const char *directory, const char *peer);
void appender_add(struct appender *appender, const struct line *line);

/* Writes the rest, and syncs it all. */
void appender_close(struct appender *appender);

#endif

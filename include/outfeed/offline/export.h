/* Entries out of a backlog and into it, whether or not a daemon runs. Each function returns a reply
 * as the daemon's commands do. */
#ifndef OUTFEED_OFFLINE_EXPORT_H
#define OUTFEED_OFFLINE_EXPORT_H

#include "outfeed/offline/offline.h"
#include "outfeed/queue/backlog.h"
#include "outfeed/spool/fetch.h"

#include <stdio.h>

/* Adds `TOKEN <id>`, which innfeed needs both of. Where the entry lacks one, the spool is asked. */
enum spool_result export_line(const struct entry *entry, struct text *line);

/* Writes that for each pending entry, or with a NULL file lists them in the reply. */
json_t *export_peer(struct offline where, const char *peer, FILE *out);

/* Looks the ids up in history, and adds the articles to the peer's backlog. */
json_t *export_resend(const char *directory, const char *peer, struct span ids);

/* For a process with no loop: makes what it has appended safe, and frees the backlog and the store.
 * Returns 0 or -errno. */
int export_finish(struct store *store, struct backlog *backlog);

#endif

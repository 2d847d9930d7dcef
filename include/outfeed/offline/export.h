/* Writes pending entries as a batch for innfeed, whether or not a daemon runs. */
#ifndef OUTFEED_OFFLINE_EXPORT_H
#define OUTFEED_OFFLINE_EXPORT_H

#include "outfeed/offline/offline.h"
#include "outfeed/spool/fetch.h"

/* Adds `TOKEN <id>`, which innfeed needs both of. Where the entry lacks one, INN is asked. For an
 * article that may be there and cannot be read, it sets `cause`, unless that is set already. */
enum spool_result export_line(const struct entry *entry, struct text *line, struct text *cause);

/* Starts zeroed. Other files use none of these fields. */
struct export
{
    const char *path;
    int fd; /* or -1 */
    struct text unwritten;
    json_t *lines; /* or NULL */
    int64_t written, gone, unreadable;
    struct text cause; /* of the first that is unreadable */
    int error;         /* of writing, as -errno */
};

/* The entries go to the end of that file. With NULL they go to stdout, or with `as_list` into the
 * result. */
void export_begin(struct export *export, const char *path, bool as_list);

/* Returns as walk_run() does. It may be called for several instances. */
int export_add(struct export *export, struct offline where, const char *peer);

/* Returns a result as the daemon's commands do. */
json_t *export_end(struct export *export, const char *peer);

#endif

/* INN's active file: the groups that the server has. */
#ifndef OUTFEED_INN_ACTIVE_H
#define OUTFEED_INN_ACTIVE_H

#include "outfeed/base/table.h"
#include "outfeed/base/text.h"

struct group {
    const char *name;
    char status;       /* 'y', 'n', 'm' (moderated), 'j' (filed in junk), 'x' (ignored) or '=' */
    const char *alias; /* for '=', the group that its articles are filed in; else NULL */
};

/* Starts zeroed. Other files only read these fields. */
struct active {
    struct group *groups;
    size_t count;
    struct table by_name;
    struct text content;
};

/* Returns 0 or -errno. It is to be freed either way. */
int active_load(struct active *active, const char *path);
void active_free(struct active *active);

/* NULL if there is no such group. */
const struct group *active_find(const struct active *active, struct span name);

#endif

/* The file that `outfeed --send` is given. Its entries are copied to a backlog, and the lines of
 * those that have been settled are taken out of it at the end. All other bytes stay as they are. */
#ifndef OUTFEED_CMD_SEND_LIST_H
#define OUTFEED_CMD_SEND_LIST_H

#include "outfeed/offline/appender.h"
#include "outfeed/offline/offline.h"

/* Other files only read `path`, `left` and `fault`. */
struct send_list {
    char *path;
    int fd;
    int64_t start;     /* of the first line that is yet to be sent */
    struct ring lines; /* those that can be settled */
    int64_t entries;
    int64_t left;      /* lines that stay in it */
    struct text fault; /* why the first line that cannot be sent cannot */
};

/* A relative name is also looked for in pathoutgoing. Returns false, after a message, for a file
 * that is no list of articles, or is still being written. It is to be closed either way. */
bool send_list_open(struct send_list *list, const char *name);
void send_list_close(struct send_list *list);

/* Adds an entry for each line that names an article. `spool` may be NULL. Returns 0 or -errno. */
int send_list_copy(struct send_list *list, const char *spool, bool keeps_order,
                   struct appender *appender);

/* Takes out the lines whose entries are no longer pending there, and removes the file if that
 * leaves none. `settled` is how many have had an outcome. Returns false, after a message, if the
 * file is unchanged by some failure. */
bool send_list_shorten(struct send_list *list, struct offline where, int64_t settled);

#endif

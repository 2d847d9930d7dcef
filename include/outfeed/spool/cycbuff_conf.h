/* cycbuff.conf, read as innd reads it. */
#ifndef OUTFEED_SPOOL_CYCBUFF_CONF_H
#define OUTFEED_SPOOL_CYCBUFF_CONF_H

#include "outfeed/base/text.h"

enum {
    CYCBUFF_NAME_SIZE = 8
};

/* Starts zeroed. Other files only read `path` and `error`. */
struct cycbuff_conf {
    char *path;
    int error; /* as -errno */
    struct text entries;
    struct span rest;
};

void cycbuff_conf_load(struct cycbuff_conf *conf);
void cycbuff_conf_free(struct cycbuff_conf *conf);

/* Gives the next buffer's name and path. Returns false after the last. */
bool cycbuff_conf_next(struct cycbuff_conf *conf, struct span *name, struct span *path);

/* Whether an innd runs that has started since the file was last changed. */
bool cycbuff_conf_is_in_force(const struct cycbuff_conf *conf);

#endif

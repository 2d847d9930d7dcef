/* Puts stored articles in the order of their arrival, in flat memory: sorted runs go to a file that
 * has no name, and are then merged. History is in that order only until it is rebuilt. */
#ifndef OUTFEED_OFFLINE_SORTER_H
#define OUTFEED_OFFLINE_SORTER_H

#include "outfeed/inn/history_file.h"

struct arrival {
    struct history_line line;
    int64_t serial; /* which keeps those of one second as they came */
};

struct sorter;

/* The file is made in that directory, if it is needed. */
struct sorter *sorter_new(const char *directory);
void sorter_free(struct sorter *sorter);

/* Returns 0 or -errno. */
int sorter_add(struct sorter *sorter, const struct history_line *line);

/* After the last has been added. Returns 1, 0 at the end, or -errno. */
int sorter_next(struct sorter *sorter, struct arrival *arrival);

#endif

/* The articles. In place of spool/cnfs.c and cycbuff.c, and of inn/sm.c and history.c. */
#ifndef SIM_SPOOL_H
#define SIM_SPOOL_H

#include "sim.h"

struct spool_faults {
    int unreadable;    /* percent of the articles: always the same ones */
    int hanging;       /* likewise */
    int64_t read_time; /* the most that a read takes */
};

extern struct spool_faults spool_faults;

/* Adds an article in wire format. */
void spool_format(size_t number, bool as_posted, struct text *text);

/* Whether it was posted at another server. */
bool spool_is_foreign(size_t number);

/* Whether it has 20 kB. */
bool spool_is_large(size_t number);

#endif

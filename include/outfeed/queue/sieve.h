/* Takes lines out of a backlog's files where they lie: those that are done with, and those that an
 * order picks. It overwrites them with line ends, and then compacts the file. So it needs no free
 * space, and keeps the order of the rest wherever it is cut short. Other folders use it through
 * backlog.h. */
#ifndef OUTFEED_QUEUE_SIEVE_H
#define OUTFEED_QUEUE_SIEVE_H

#include "outfeed/queue/backlog_writer.h"

struct sieve_order {
    /* With NULL, none is picked, and only the .R file is sifted. */
    bool (*picks)(const void *owner, const struct entry *entry);

    /* Takes over an entry that is no longer in its file. It has HOME_NONE. */
    void (*dropped)(void *owner, struct entry *entry);
    void *owner;

    int64_t due; /* unless this is 0, the .R file then becomes a .D file that is due at that time */
};

struct sieve;

/* It goes on by itself, on the loop. No file may be read or appended to meanwhile, but for new
 * ones. It takes over `reading`, which is the open .R file, or NULL. */
struct sieve *sieve_start(struct backlog_writer *writer, struct batch *reading,
                          struct sieve_order order);

/* It calls the order no more, and ends as soon as it can. */
void sieve_stop(struct sieve *sieve);

/* Once it has, `*result` is 0 or the -errno that has ended it. */
bool sieve_has_ended(const struct sieve *sieve, int *result);

void sieve_free(struct sieve *sieve);

#endif

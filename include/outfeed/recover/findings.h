/* The files that hold pending articles, as they were at one scan. Any may since have gone. */
#ifndef OUTFEED_RECOVER_FINDINGS_H
#define OUTFEED_RECOVER_FINDINGS_H

#include "outfeed/base/ring.h"
#include "outfeed/base/text.h"
#include "outfeed/queue/writer.h"

struct found_journal {
    char *id;
    struct ring segments; /* their positions, in order */
};

/* A file of another program's. */
struct found_batch {
    char *path;
    char *peer;         /* NULL where its lines name theirs */
    char *default_peer; /* then, for those that name none; may be NULL */

    /* innd writes to this path for a site. The file need not be there, as its lines may lie under
     * the names to which we rename it. */
    bool is_feed;
    char *channel; /* the site to flush if innd has the file open, or NULL */
};

struct found_refuge {
    bool is_awaited;
    char first_journal[WRITER_NAME_SIZE]; /* the id of the oldest in it, or "" */
};

/* Starts zeroed. Each ring holds pointers. */
struct findings {
    int error;                  /* of listing the backlog directory */
    bool may_change;            /* a file has been passed over because of a process that may end */
    struct found_refuge refuge; /* as finder_take_over_abandoned() has said */
    struct ring files;          /* the names of backlog files and pauses */
    struct ring pieces;         /* the names of pieces of lines, in order */
    struct ring journals;       /* oldest first */
    struct ring batches;        /* of one peer's in the backlog directory, the oldest comes last */
};

/* The files of one journal must be added one after the other. `start` is as journal_parse_name()
 * gives it. */
void findings_add_journal_file(struct findings *findings, struct span id, int64_t start);

/* Copies the strings. */
struct found_batch *findings_add_batch(struct findings *findings, const char *path,
                                       const char *peer);

/* Adds the file that innd writes for a site whose lines may name their peers. Those that name none
 * are for the site, unless its name ends in '!', as a funnel's does. */
struct found_batch *findings_add_feed(struct findings *findings, const char *path,
                                      const char *site);

void found_batch_free(struct found_batch *batch);
void findings_free(struct findings *findings);

#endif

/* A few reads that one helper thread makes in turn, while the loop may take the finished ones, and
 * take back those that have not begun. Only the loader uses this. */
#ifndef OUTFEED_SPOOL_JOB_H
#define OUTFEED_SPOOL_JOB_H

#include "outfeed/spool/crash_record.h"
#include "outfeed/spool/spool.h"

enum read_state {
    READ_WAITING,
    READ_RUNNING,
    READ_FINISHED,
    READ_WITHDRAWN,
};

struct read {
    /* The loop's. */
    struct entry_attachment attachment;
    struct entry *entry; /* NULL once that has gone, or has its answer */
    struct ring waiters;

    /* The helper's, while it runs. */
    _Atomic(enum read_state) state;
    _Atomic(int64_t) began;
    struct fetch fetch;
    enum spool_result result;
    char text[]; /* the token and the id */
};

/* The loop sets `reads`, `crash_record`, `slot` and `byte_limit`. */
struct job {
    struct ring reads;
    struct crash_record *crash_record;
    size_t slot;
    size_t byte_limit;

    /* What came of it. */
    size_t finished, bytes;
    int64_t duration;
};

/* It copies what it needs of the entry, and is attached to none. */
struct read *read_new(const struct entry *entry);
void read_free(struct read *read);

/* Returns whether it has not begun, and now never will. */
bool read_withdraw(struct read *read);

/* Gives an entry that has no attachment what a finished read has brought. */
void read_hand_over(struct read *read, struct entry *entry);

/* For the helper thread. It leaves the rest of the reads once it has had its time or its bytes. */
void job_run(struct job *job);

#endif

/* Every article, and what has become of it for each peer. Checks rules 1 and 2, strict order, and
 * how much a crash repeats. Articles and peers go by their numbers. */
#ifndef SIM_BOOKS_H
#define SIM_BOOKS_H

#include "plan.h"

#include "outfeed/connection/counts.h"

/* What docs/reliability.md promises, and the time that a few syncs take on top. */
#define REPEATED_TIME (2 * SECOND)
#define EXPOSED_TIME (SECOND + 5 * plan.sync_time)

struct account {
    bool is_owed;
    bool is_bad;          /* the peer rejects it */
    bool is_indigestible; /* the peer fails to store it, every time */
    bool is_unwanted;

    bool is_received; /* by a worker. Half a line may name only some of its peers */
    bool is_stored;   /* by the peer */
    int faults;       /* replies that were no verdict */
    int64_t first_fault;
    bool has_failed_plainly; /* one of them did not say "later" */
    bool was_offered, was_refused, was_deferred;
    bool was_rejected; /* and not because the peer's disk had failed */

    int outcomes;
    int64_t settled; /* when last */
    bool may_repeat, is_forfeit, was_dropped;
};

struct record {
    int instance; /* or -1 for a line of a batch */
    int64_t written;
    int64_t received; /* when first, by a worker; or 0 */
    bool is_gone;     /* from the spool */
    bool is_split;    /* between two workers */
    bool may_be_lost, may_be_late;
    struct account accounts[PEER_LIMIT];
};

/* Adds an article, and its line for the peers that chance picks, or for just that one. */
size_t books_add(int instance, int only_peer, struct text *line);
size_t books_count(void);
struct record *books_at(size_t number);

/* The article with that id, or -1. */
int64_t books_number(struct span id);

/* From the peers. */
void books_note_stored(int peer, size_t number);
void books_note_reply(int peer, struct account *account, bool is_fault);

/* From the workers. */
void books_note_received(const char *peer, const char *token, struct span id);
void books_note_outcome(const char *peer, const char *token, struct span id, int64_t arrived,
                        enum count outcome);

/* A limit has taken an entry that is on offer. Its outcome is lost if the worker dies first. */
void books_note_forfeit(const char *peer, const char *token, struct span id, int64_t arrived);

/* From the faults. */
void books_give_up_order(int peer);
void books_note_kill(void);
void books_note_failed_sync(int64_t when); /* again at each hand-over of that worker */
void books_note_power_cut(void);
void books_note_leap(void); /* before it */
/* The refuge is used again before it has been taken over. */
void books_note_second_refuge(void);

/* A worker waits only so long for the one before it. */
void books_note_lost_patience(void);

/* Later articles are all fit to be stored. */
void books_end_faults(void);

/* Call it ten times a second. */
void books_tick(void);

/* The peer's entries that have no outcome. */
int64_t books_count_open(int peer);

/* The peer's entries that have no outcome and cannot have been lost; with `only_received`, those of
 * them that a worker has had. `*first` is the first of them. */
size_t books_count_pending(int peer, bool only_received, size_t *first);

/* Whether all such entries are of articles that their peers fail to store, every time. */
bool books_lack_only_unstorable(void);

#endif

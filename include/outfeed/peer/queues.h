/* A peer's entries that no connection holds: in memory, and in its backlog. */
#ifndef OUTFEED_PEER_QUEUES_H
#define OUTFEED_PEER_QUEUES_H

#include "outfeed/peer/ledger.h"
#include "outfeed/queue/backlog.h"

enum queue {
    QUEUE_RETRY,     /* back from a connection, and the first to go again */
    QUEUE_RECOVERED, /* from other files, on their way to a .B file */
    QUEUE_LIVE,      /* from the input, in the journal's order */
    QUEUE_DEFERRED,  /* on their way to a .D file */
    QUEUE_HELD,      /* and to an .H file */
    QUEUE_BACKLOG,   /* on disk, so its ring stays empty */
    QUEUES,
};

/* Why entries are dropped. */
struct drop_cause {
    const char *words;
    bool is_intended; /* by the operator, and so no loss */
};

#define CAUSE_COMMAND \
    ((struct drop_cause){.words = "by the operator's command", .is_intended = true})
#define CAUSE_LIMIT ((struct drop_cause){.words = "it was past backlog-limit or max-age"})
#define CAUSE_MAX_AGE ((struct drop_cause){.words = "it was past max-age"})

/* Other files only read these fields. */
struct queues {
    const struct peer_context *context;
    struct ledger *ledger;
    struct backlog *backlog;
    struct ring in_memory[QUEUES];
    int64_t taken_end;  /* live entries before this position have been overtaken */
    int64_t refused_at; /* when a save last failed; 0 once one has worked */
};

void queues_init(struct queues *queues, const struct peer_context *context, struct ledger *ledger);
void queues_free(struct queues *queues);

static inline size_t queues_count(const struct queues *queues, enum queue queue)
{
    return queues->in_memory[queue].count;
}

static inline struct entry *queues_at(const struct queues *queues, enum queue queue, size_t index)
{
    return entries_at(&queues->in_memory[queue], index);
}

/* Each of these four takes over a reference to the entry. */
void queues_receive(struct queues *queues, struct entry *entry);
void queues_settle(struct queues *queues, struct entry *entry, enum count outcome,
                   const char *words, int64_t now);

void queues_give_up(struct queues *queues, struct entry *entry, struct drop_cause cause,
                    int64_t now);

/* An entry that was taken is to go again: after `wait`, or with 0 at once. */
void queues_put_back(struct queues *queues, struct entry *entry, int64_t now, int64_t wait);

/* The first of a queue in memory, or the backlog's entry that was just peeked at. */
struct entry *queues_take(struct queues *queues, enum queue queue);
struct entry *queues_take_newest(struct queues *queues);

/* Moves the backlog's entry that was just peeked at, as it is, to the end of a queue. */
void queues_pass_over(struct queues *queues, enum queue queue);

/* Moves all of one queue to the front of another. */
void queues_prepend(struct queues *queues, enum queue from, enum queue to);

/* Moves the first `count` of a queue to the backlog. What cannot be written stays in memory.
 * Returns how many have gone. */
size_t queues_save(struct queues *queues, enum queue queue, size_t count);

/* Appends copies of entries that stay where they are, to one file. Returns whether it could. */
bool queues_save_copies(struct queues *queues, const struct ring *entries);

/* Gives an entry that was taken another home. */
void queues_move(struct queues *queues, struct entry **entry, enum entry_home home,
                 int64_t position);

/* Drops the first `count` of a queue; and all in memory that `is_doomed` picks. */
void queues_drop(struct queues *queues, enum queue queue, size_t count, struct drop_cause cause);
void queues_drop_picked(struct queues *queues,
                        bool (*is_doomed)(const void *owner, const struct entry *entry),
                        const void *owner, struct drop_cause cause);

/* Whether no connection holds an entry of the .R file. */
bool queues_have_all_taken(struct queues *queues);

/* Gives the entries in memory back to their file, if that is the .R file or a source. */
void queues_give_back(struct queues *queues, enum entry_home home);

/* Makes every deferred entry due. */
void queues_hasten(struct queues *queues);

/* Visits the entries in memory, but for the live ones. */
void queues_visit_taken(struct queues *queues, entry_visitor *visit, void *owner);

/* Frees the memory of queues that were long, and are empty. */
void queues_shrink(struct queues *queues);

#endif

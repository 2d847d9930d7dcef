/* One article to be sent. An entry from the input is shared by all the peers that it is for, and
 * does not change; what is one peer's own goes into a copy. */
#ifndef OUTFEED_QUEUE_ENTRY_H
#define OUTFEED_QUEUE_ENTRY_H

#include "outfeed/base/clock.h"
#include "outfeed/base/ring.h"
#include "outfeed/queue/line.h"

#define LONGEST_DEFERRAL (10 * MINUTE)

/* Which file keeps the entry safe while it is in memory. */
enum entry_home {
    HOME_JOURNAL,
    HOME_BACKLOG, /* the .R file */
    HOME_SOURCE,  /* a file that is being recovered */
    HOME_NONE,    /* a limit took it while it was on offer; it is dropped if it comes back */
    ENTRY_HOMES,
};

struct entry;

/* What a higher layer has hung on an entry. It is told when the entry goes. */
struct entry_attachment {
    void (*discard)(struct entry *entry);
};

struct entry {
    struct entry_attachment *attachment;
    int64_t position; /* of its line, at home */
    int64_t arrived;
    int64_t due; /* not to be offered earlier */
    uint32_t references;
    uint32_t
        first_fault; /* when the peer first could not store it, in seconds since the epoch; or 0 */
    uint16_t token_length;
    uint8_t id_length; /* 0 until the id has been taken from the article */
    bool had_id : 1;
    bool is_refeed : 1;   /* an old article, which the peer may turn down for good */
    bool keeps_order : 1; /* it passes no other such entry, unless that one is put off */
    bool was_held : 1;    /* its article went missing in a run, and so needs more evidence */
    uint8_t home;
    uint8_t deferrals;
    uint8_t strikes;  /* replies that were neither a verdict nor a deferral */
    uint8_t stumbles; /* connections that broke while it was on offer */
    char text[];      /* the token, a NUL and the id */
};

/* Each returns one reference. */
struct entry *entry_new(const struct line *line, enum entry_home home, int64_t position);
struct entry *entry_hold(struct entry *entry);

/* Trades a reference for one to an entry that nobody shares, and so may be changed. */
struct entry *entry_unshare(struct entry *entry);

void entry_release(struct entry *entry);

static inline const char *entry_token(const struct entry *entry)
{
    return entry->text;
}

static inline struct span entry_id(const struct entry *entry)
{
    return (struct span){entry->text + entry->token_length + 1, entry->id_length};
}

/* Completes an entry that came without an id. */
void entry_set_id(struct entry *entry, struct span id);

/* For an entry that nobody shares. */
void entry_move(struct entry *entry, enum entry_home home, int64_t position);

/* How long it waits after its latest deferral, where it waited `first_wait` after the first. */
int64_t entry_deferral_wait(const struct entry *entry, int64_t first_wait);

/* Adds the entry's backlog line. */
void entry_format(const struct entry *entry, struct text *out);

/* The bytes that all entries take up. */
size_t entry_memory(void);

/* How many entries have that home. */
size_t entry_count(enum entry_home home);

/* May trade the entry for a copy from entry_unshare(). */
typedef void entry_visitor(void *owner, struct entry **entry);

/* Queues of entries. A queue holds one reference to each. */
static inline void entries_push(struct ring *queue, struct entry *entry)
{
    pointers_push(queue, entry);
}

static inline struct entry *entries_pop(struct ring *queue)
{
    return pointers_pop(queue);
}

static inline struct entry *entries_at(const struct ring *queue, size_t index)
{
    return pointers_at(queue, index);
}

/* Adds it behind the last whose position is not greater. */
void entries_insert(struct ring *queue, struct entry *entry);

void entries_visit(struct ring *queue, entry_visitor *visit, void *owner);

/* Releases them all, and the queue's memory. */
void entries_free(struct ring *queue);

#endif

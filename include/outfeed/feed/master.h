/* The master feed: takes lines from every input, and hands one shared entry to each peer named. */
#ifndef OUTFEED_FEED_MASTER_H
#define OUTFEED_FEED_MASTER_H

#include "outfeed/base/table.h"
#include "outfeed/config/settings.h"
#include "outfeed/queue/journal.h"

#include <sys/queue.h>

struct peer;

/* It only ever moves down this list. */
enum master_phase {
    PHASE_STARTING, /* lines are taken, and nothing is sent */
    PHASE_RUNNING,
    PHASE_FINISHING, /* what is in flight is finished, and nothing new is offered */
    PHASE_CLOSED,
};

/* Other folders only read these fields. */
struct master {
    enum master_phase phase;
    struct settings *settings;
    struct peer_settings unconfigured; /* for peers that it does not have */
    bool only_configured;              /* others' files in the directory are no business of ours */
    bool all_connections;              /* open them without waiting for load */
    int64_t started;

    struct store *store;
    struct journal *journal;
    struct keeper *keeper;
    struct loader *loader;

    TAILQ_HEAD(, peer) peers;
    struct table by_name;
    size_t unconfigured_count;

    int64_t lines, malformed;

    /* The peers of the last line, since the next most often names the same. */
    struct text last_names, last_valid_names;
    struct ring last_peers;
    int64_t lines_offered;
    struct ring woken; /* peers with new entries */
};

/* The store and the settings are borrowed. Sends nothing before master_start(). */
struct master *master_new(struct store *store, struct settings *settings, bool only_configured);
void master_start(struct master *master, bool all_connections);

/* Switches to new settings; the old ones may be freed afterwards. */
void master_configure(struct master *master, struct settings *settings);

/* Moves to PHASE_FINISHING or PHASE_CLOSED. */
void master_enter(struct master *master, enum master_phase phase);

void master_free(struct master *master);

struct peer *master_find(const struct master *master, struct span name);

/* NULL for a name that is not valid, or one too many. */
struct peer *master_find_or_add(struct master *master, struct span name);

/* Adds a channel line to the batch. A malformed one is logged under `source` and counted. */
void master_add_text(struct master *master, struct span text, int64_t arrived, const char *source);

/* The same for a line that is parsed already. */
void master_add(struct master *master, const struct line *line, const char *source);

/* Logs and counts input that is passed over. */
void master_pass_over(struct master *master, const char *source, const char *fault,
                      struct span text);

/* Ends the batch, which must happen before the loop runs again: offers it, and writes it to the
 * journal. The input may then let go of it. */
void master_flush(struct master *master);

/* Only writes it to the journal, where another batch follows at once. */
void master_save(struct master *master);

/* Whether saved lines had better wait for more before they are offered: a burst for hundreds of
 * peers comes a few lines at a time, and each offering takes a write to every one of them. */
bool master_is_gathering(const struct master *master);

/* False while both disk and memory are full. Inputs must then wait. */
bool master_has_room(struct master *master);

/* Looks for backlog files that other processes have written or removed. */
void master_scan(struct master *master);

#endif

/* Input lines that some peer has neither settled nor saved. Each process writes a journal of its
 * own; dead_journal.h reads those of dead ones.
 *
 *     journal.ID.POSITION     a segment: channel lines, and "#TIME" for when the next ones arrived
 *     journal.ID.checkpoint   a mark for each peer that lags, and "/" for all others
 */
#ifndef OUTFEED_QUEUE_JOURNAL_H
#define OUTFEED_QUEUE_JOURNAL_H

#include "outfeed/queue/checkpoint.h"
#include "outfeed/queue/line.h"
#include "outfeed/queue/store.h"

#define JOURNAL_PREFIX "journal."
#define JOURNAL_CHECKPOINT "checkpoint"
#define JOURNAL_OTHERS "/"

struct journal;

/* Writes nothing yet. A new segment starts after `segment_size` bytes. */
struct journal *journal_new(struct store *store, int64_t segment_size);
void journal_free(struct journal *journal);

/* Ids sort by the time at which their journals were begun. */
const char *journal_id(const struct journal *journal);

/* Adds a channel line to the next batch, and returns its position. */
int64_t journal_add(struct journal *journal, const struct line *line);

/* Appends the batch in one write. Returns 0 or -errno; its positions are used up either way. */
int journal_write(struct journal *journal);

/* The position after the last batch. */
int64_t journal_end(const struct journal *journal);

/* Entries before this position may be in no file: an append failed there. */
int64_t journal_unsaved_end(const struct journal *journal);

/* Adds to `commit` the syncs that would make all appended lines safe. False if none is needed. */
bool journal_sync(struct journal *journal, struct commit *commit);

/* Notes what a peer still holds, for the next journal_commit(). Other peers hold nothing. */
void journal_hold(struct journal *journal, const char *peer, const struct mark *mark);

/* Adds to the store's next commit the syncs, the checkpoint, and the removal of segments that are
 * done with. Returns whether every entry that peers hold is in the journal. With `last`, a journal
 * in which nothing is held is removed altogether. */
bool journal_commit(struct journal *journal, bool last);

#endif

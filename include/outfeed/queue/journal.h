/* Input lines that some peer has neither settled nor saved. Each worker writes a journal of its
 * own, and recover/ reads those of dead ones.
 *
 *     journal.ID.POSITION     a segment: channel lines, and "#TIME" for when the next ones arrived
 *     journal.ID.checkpoint   a mark for each peer that lags, and "/" for all others
 */
#ifndef OUTFEED_QUEUE_JOURNAL_H
#define OUTFEED_QUEUE_JOURNAL_H

#include "outfeed/queue/checkpoint.h"
#include "outfeed/queue/line.h"
#include "outfeed/queue/store.h"
#include "outfeed/queue/writer.h"

#define JOURNAL_PREFIX "journal." /* also the kind, for store_claim() */
#define JOURNAL_CHECKPOINT "checkpoint"
#define JOURNAL_OTHERS "/"

struct journal;

/* Creates an empty checkpoint, which tells other processes of this one. A new segment starts after
 * `segment_size` bytes. */
struct journal *journal_new(struct store *store, const struct writer *writer, int64_t segment_size);
void journal_free(struct journal *journal);

/* Splits the name of a journal's file. `*start` is -1 for the checkpoint. */
bool journal_parse_name(const char *file_name, struct span *id, int64_t *start);

/* Adds a channel line to the next batch, and returns its position. */
int64_t journal_add(struct journal *journal, const struct line *line);
bool journal_has_batch(const struct journal *journal);

/* Appends the batch in one write. Returns 0 or -errno; its positions are used up either way. */
int journal_write(struct journal *journal);

/* The same for lines that stay safe elsewhere if it fails. */
int journal_write_copies(struct journal *journal);

/* Treats the batch as if its write had failed. */
void journal_skip(struct journal *journal);

/* The position after the last batch. */
int64_t journal_end(const struct journal *journal);

/* Entries before this position may be in no file: an append failed there. */
int64_t journal_unsaved_end(const struct journal *journal);

/* Entries before this position keep segments on disk that could otherwise go. */
int64_t journal_old_end(const struct journal *journal);

/* Notes what a peer still holds, for the next commit. `newest` is the last of those positions.
 * Other peers hold nothing. */
void journal_hold(struct journal *journal, const char *peer, const struct mark *mark,
                  int64_t newest);

/* After that: adds to `commit` the syncs that make the pending lines safe. If all lines since the
 * last commit are settled, there are none. */
void journal_sync(struct journal *journal, struct commit *commit);

/* Syncs all lines, for a commit that runs beside the store's. */
void journal_sync_apart(const struct journal *journal, struct commit *commit);

/* Whether the lines since the last commit are so few that journal_commit() would erase them, if
 * nothing were held. The next lines then take their place and their positions. So a quiet feed
 * rewrites one page in memory, and needs no checkpoint. */
bool journal_may_erase(const struct journal *journal);

/* Adds to the store's next commit the checkpoint, and the removal of segments that are done with.
 * Returns whether every entry that peers hold is in the journal. With `last`, a journal in which
 * nothing is held is removed altogether. */
bool journal_commit(struct journal *journal, bool last);

/* After a failed sync, for all from `position` on. The first writes it again, so that the kernel
 * cannot drop it, and returns whether it was still whole. The second takes it out. */
bool journal_rewrite(struct journal *journal, int64_t position);
void journal_cut(struct journal *journal, int64_t position);

/* After a failed sync: blanks the copies since the last commit that worked. */
void journal_undo_copies(struct journal *journal);

#endif

/* Keeps the promise: at each *tick* it has the peers save what should not stay in memory, syncs on
 * a helper thread, and then lets go of what is done with. Ticks come twice a second while there is
 * work, and otherwise at each poll. store_hurry() asks for a commit sooner. */
#ifndef OUTFEED_MASTER_COMMITTER_H
#define OUTFEED_MASTER_COMMITTER_H

#include "outfeed/master/roster.h"

struct committer;

struct committer *committer_new(const struct peer_services *services, struct roster *roster);

/* Blocks until the commit that is under way has ended. */
void committer_finish(struct committer *committer);
void committer_free(struct committer *committer);

/* Where an input puts the checkpoints and removals that tell that it has passed lines on. They are
 * carried out only once every line that was given to the journal so far is safe, or settled. */
struct commit *committer_receipts(struct committer *committer);

/* From now on, a journal in which nothing is held is removed. */
void committer_close_journal(struct committer *committer, bool closes);

/* Whether lines that could not be journaled may still be in no file. */
bool committer_has_unsaved(const struct committer *committer);

/* For a worker that ends after a failed sync. The next one starts from the last commit that worked,
 * so this takes out the copies that were made since. With `input_is_kept`, it will read the lines
 * that came since from the input again. */
void committer_roll_back(struct committer *committer, bool input_is_kept);

#endif

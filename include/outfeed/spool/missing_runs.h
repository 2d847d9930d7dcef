/* Tells articles that were cancelled or have expired from those of a place that is in trouble. Any
 * thread may call these.
 *
 * An old article that is not found counts as missing. For one that innd has just stored, that takes
 * a *witness*: a later article in the same place that can be read. A few that have no witness count
 * as missing after a moment. A run of them is held until there is one. */
#ifndef OUTFEED_SPOOL_MISSING_RUNS_H
#define OUTFEED_SPOOL_MISSING_RUNS_H

#include "outfeed/inn/history_file.h"
#include "outfeed/spool/fetch.h"

/* `arrived` is as in a fetch. It never waits for a disk. */
void missing_runs_note_read(const struct storage_token *token, int64_t arrived);

/* Whether that article can be read now. `key` may be NULL. */
typedef bool witness_reader(const struct storage_token *token, const struct history_key *key);

/* For an article that neither we nor sm can find, and that shows no marks of a removal. Returns
 * SPOOL_GONE, SPOOL_UNSURE or SPOOL_HELD. It blocks.
 *
 * Where it sets `*has_witness`, the verdict holds only if the article is looked for once more in
 * vain: its disk may have come back just before the witness was read. */
enum spool_result missing_runs_judge(const struct storage_token *token, const struct fetch *fetch,
                                     witness_reader *can_read, bool *has_witness);

/* Adds a place whose articles are being held, if there is one. */
void missing_runs_describe(struct text *out);

/* No other thread may be calling these. */
void missing_runs_close(void);

#endif

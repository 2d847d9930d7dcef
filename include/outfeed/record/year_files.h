/* An instance's years on disk, a file for each peer. All of this blocks. */
#ifndef OUTFEED_RECORD_YEAR_FILES_H
#define OUTFEED_RECORD_YEAR_FILES_H

#include "outfeed/record/year.h"

/* Moves into the years what the lines of a day have that is about to be summed away: the groups,
 * and the counts before `end_slot`. Returns 0 or -errno. `record` is the record's directory. The
 * counts may be given again, after a failure, and are then added only once. */
int year_files_update(int record, const char *instance, struct span lines, int64_t end_slot);

/* Calls `visit` with each peer's year, with the day's lines added. `only_peer` may be NULL. */
typedef void year_visitor(void *owner, const char *peer, const struct year *year);
void year_files_visit(int record, const char *instance, struct span lines, const char *only_peer,
                      year_visitor *visit, void *owner);

#endif

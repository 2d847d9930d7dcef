/* Takes lines from every input, and hands one shared entry to each peer named.
 *
 * Lines come in batches, and each batch must be ended before the loop runs again. */
#ifndef OUTFEED_MASTER_FANOUT_H
#define OUTFEED_MASTER_FANOUT_H

#include "outfeed/base/clock.h"
#include "outfeed/master/committer.h"
#include "outfeed/queue/line.h"

struct fanout;

/* With `input_repeats`, the next worker reads again what the receipts have not covered. */
struct fanout *fanout_new(const struct peer_services *services, struct roster *roster,
                          struct committer *committer, bool input_repeats);
void fanout_free(struct fanout *fanout);

/* Where lines come from. */
struct origin {
    const char *name; /* for messages */

    /* With HOME_SOURCE they bypass the journal and go straight to the backlogs. Their file must
     * then stay for as long as any entry has that home. */
    enum entry_home home;
};

/* Adds a channel line to the batch. A malformed one is logged and counted. */
void fanout_add_text(struct fanout *fanout, struct span text, int64_t arrived,
                     struct origin origin);

/* The same for a line that is parsed already. */
void fanout_add(struct fanout *fanout, const struct line *line, struct origin origin);

/* Logs and counts input that is passed over. */
void fanout_pass_over(struct fanout *fanout, struct origin origin, const char *fault,
                      struct span text);

/* Ends the batch: offers it, and writes it to the journal. The input may then let go of it. */
void fanout_flush(struct fanout *fanout);

/* Says whether the input is being read on a beat. */
#define BEAT_TIME (3200 * MILLISECOND / 1000)
void fanout_set_beat(struct fanout *fanout, bool is_on_beat);

/* Only writes it to the journal, where another batch follows at once. */
void fanout_save(struct fanout *fanout);

/* Whether saved lines had better wait for more before they are offered: a burst for hundreds of
 * peers comes a few lines at a time, and each offering takes a write to every one of them. If
 * so, those peers offer nothing until fanout_flush(). */
bool fanout_gather(struct fanout *fanout);

/* False while memory is full and cannot be saved. Inputs must then wait. */
bool fanout_has_room(struct fanout *fanout);

/* Whether that was false at the last call. */
bool fanout_is_full(const struct fanout *fanout);

/* Until the first commit has shown whether syncs work, lines that are safe in a file stay there. */
bool fanout_awaits_trial(const struct fanout *fanout);

/* As committer_receipts(). */
struct commit *fanout_receipts(struct fanout *fanout);

/* Whether lines for that name would be sent, and as roster_is_whole_name(). */
bool fanout_feeds(const struct fanout *fanout, struct span name);
bool fanout_is_whole_name(const struct fanout *fanout, struct span name);

struct store *fanout_store(const struct fanout *fanout);
const struct settings *fanout_settings(const struct fanout *fanout);

/* Of all time. */
int64_t fanout_lines(const struct fanout *fanout);
int64_t fanout_entries(const struct fanout *fanout); /* a line has one for each peer */
int64_t fanout_malformed(const struct fanout *fanout);

/* When the first line came from the input, and not from what others have left; or NEVER. */
int64_t fanout_first_input(const struct fanout *fanout);

#endif

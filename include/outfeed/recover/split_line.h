/* Joins the pieces of lines that were split between workers: see queue/piece.h.
 *
 * innd sends the rest of a line only with its next article, so a start is kept for a day or more.
 * If it looks whole, a later worker also passes it on once as it is, after a few seconds. */
#ifndef OUTFEED_RECOVER_SPLIT_LINE_H
#define OUTFEED_RECOVER_SPLIT_LINE_H

#include "outfeed/recover/source.h"

struct joining {
    struct source *source; /* the lines that can be made, and their pieces; NULL for none */
    bool is_settling;      /* a line may be made in a moment */
    bool awaits_trial;     /* a start that looks whole is yet to be passed on */
};

/* Starts zeroed but for `fanout`, `sole_peer`, `own_id` and `instance`. */
struct joiner {
    struct fanout *fanout;
    const char *sole_peer;
    const char *own_id; /* the name of its writer */
    int64_t instance;   /* as in its writer */
    struct ring spent;  /* the names of pieces that were used, and could not be removed */
    struct ring tried; /* and of those that were passed on as they are, and may not be marked yet */
};

void joiner_free(struct joiner *joiner);

/* Of the pieces with these names, takes those whose order is `before` that one, or with NULL all.
 * While it `has_others`, which may yet come here, no piece is given up soon. */
struct joining split_line_join(struct joiner *joiner, const struct ring *names, const char *before,
                               bool has_others);

#endif

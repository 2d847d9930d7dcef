/* Tails a file that another program writes. */
#ifndef OUTFEED_INPUT_FOLLOW_H
#define OUTFEED_INPUT_FOLLOW_H

#include "outfeed/input/input.h"
#include "outfeed/input/route.h"

#define FOLLOW_ASIDE_SUFFIX ".outfeed" /* of a file that is being rotated */

/* Who keeps the file from growing. */
enum follow_rule {
    FOLLOW_FLUSHING, /* we rename it, have innd flush the site, and remove it when innd lets go */
    FOLLOW_WAITING,  /* we rename it, and remove it once the writer has begun a new one */
    FOLLOW_PASSIVE,  /* somebody else replaces it: a log, or innfeed's funnel file */
};

/* `site` is for FOLLOW_FLUSHING. The strings are copied. */
struct input *follow_start(struct route route, const char *path, enum follow_rule rule,
                           const char *site);

/* Claims the file ahead of follow_start(). Returns false if another process follows it. `peer` is
 * the route's for FOLLOW_PASSIVE, and else NULL. */
bool follow_claim(struct store *store, const char *path, const char *peer);

#endif

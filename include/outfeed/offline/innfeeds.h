/* The innfeeds that newsfeeds starts, and where each looks for a peer's batch. */
#ifndef OUTFEED_OFFLINE_INNFEEDS_H
#define OUTFEED_OFFLINE_INNFEEDS_H

#include "outfeed/base/ring.h"
#include "outfeed/config/newsfeeds.h"

/* Starts zeroed, and then has none. Other files only read `directories`. */
struct innfeeds {
    struct newsfeeds *newsfeeds;
    struct ring all;
    struct ring directories; /* each one's backlog directory */
};

/* Returns false, and adds why, if an error in a configuration hides its directory. */
bool innfeeds_load(struct innfeeds *innfeeds, struct text *error);
void innfeeds_free(struct innfeeds *innfeeds);

/* The directory of the innfeed that feeds the peer, or NULL. Among several, it prefers `usual`.
 * Where that innfeed's configuration has the peer, `*spelling` gets its name there. */
const char *innfeeds_choose(const struct innfeeds *innfeeds, const char *peer, const char *usual,
                            const char **spelling);

#endif

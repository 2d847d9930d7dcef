/* Watches how a peer takes old articles. A server remembers what it has rejected, and will never
 * take it afterwards. So only a few go until it has shown that it takes them, and if it rejects
 * nearly all, the rest are held. */
#ifndef OUTFEED_PEER_REFEED_GUARD_H
#define OUTFEED_PEER_REFEED_GUARD_H

#include "outfeed/peer/rejections.h"
#include "outfeed/queue/backlog.h"

#define REFEED_ADVICE                                                                              \
    "it has rejected nearly all of a refeed, and remembers those ids. If it finds them too old, "  \
    "run `ctlinnd param c 0` there, and check its filters and groups; then `ctloutfeed go` sends " \
    "the rest"

/* Starts zeroed but for its backlog. */
struct refeed_guard {
    const struct backlog *backlog;
    size_t in_flight, credit;
    struct rejections rejections;
    bool is_held;
};

bool refeed_guard_is_held(const struct refeed_guard *guard);
bool refeed_guard_has_room(const struct refeed_guard *guard);

/* Each entry of a refeed that is offered must come back through one of the other two. The last
 * returns whether the rest is held from now on. */
void refeed_guard_note_offer(struct refeed_guard *guard);
void refeed_guard_note_return(struct refeed_guard *guard);
bool refeed_guard_note_outcome(struct refeed_guard *guard, enum count outcome);

/* Starts afresh. */
void refeed_guard_resume(struct refeed_guard *guard);

#endif

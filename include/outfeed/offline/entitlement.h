/* Which stored articles a peer may be sent. This is the one gate for articles that innd has not
 * routed: they go only if the peer's entries in newsfeeds allow it, or the operator has said so. */
#ifndef OUTFEED_OFFLINE_ENTITLEMENT_H
#define OUTFEED_OFFLINE_ENTITLEMENT_H

#include "outfeed/config/sites.h"
#include "outfeed/offline/routing.h"

/* Starts zeroed. Other files only read `error` and `notes`. */
struct entitlement {
    struct active active;
    struct ring entries; /* none where newsfeeds does not decide */
    struct subscription narrowing;

    struct text error;
    struct ring notes; /* strings: what decides, and what cannot be judged */
};

/* Reads the peer's entries. `site` is the entry that leads to its instance, and may be NULL.
 * Returns false, with `error` set, if it cannot tell what they allow. */
bool entitlement_read_newsfeeds(struct entitlement *entitlement, const char *peer,
                                const struct role *role, const char *site);

/* Narrows it to what --groups takes. Returns false, with `error` set, if the text is refused. */
bool entitlement_narrow(struct entitlement *entitlement, const char *groups);

/* Call it after those, and before the next. Returns false, with `error` set, if it cannot read the
 * active file, and needs to. */
bool entitlement_prepare(struct entitlement *entitlement);

enum omission entitlement_judge(const struct entitlement *entitlement, struct span article);

void entitlement_free(struct entitlement *entitlement);

#endif

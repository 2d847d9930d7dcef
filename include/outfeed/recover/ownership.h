/* Whose articles are in a file that bears the name of a peer, a host or a site. It works on copies,
 * so a helper thread can use it. */
#ifndef OUTFEED_RECOVER_OWNERSHIP_H
#define OUTFEED_RECOVER_OWNERSHIP_H

#include "outfeed/config/settings.h"
#include "outfeed/config/sites.h"

struct ownership;

struct ownership *ownership_new(const struct settings *settings, const struct role *role);
void ownership_free(struct ownership *ownership);

const struct role *ownership_role(const struct ownership *ownership);

/* The configured peer of that name, in its own spelling, or NULL. */
const char *ownership_peer(const struct ownership *ownership, struct span name);

/* Reads newsfeeds if that has changed. NULL while it cannot be read. */
const struct newsfeeds *ownership_refresh(struct ownership *ownership);

/* After that: whether the files of that name in pathoutgoing are ours to send. If so, gives their
 * peer, or NULL where their lines name theirs. innd names its files after the site; nntplink may
 * name them `by_host`. */
bool ownership_find(const struct ownership *ownership, const char *name, bool by_host,
                    const char **peer);

/* Likewise: whether newsfeeds has another program feed that peer. */
bool ownership_is_foreign(const struct ownership *ownership, const char *peer);

#endif

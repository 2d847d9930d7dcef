/* The INN installation, as inn.conf describes it. */
#ifndef OUTFEED_INN_INN_H
#define OUTFEED_INN_INN_H

#include "outfeed/base/text.h"

#include <unistd.h>

#include <stdbool.h>

/* Without an inn.conf, `present` is false and every path and address is NULL. */
struct inn {
    bool present;
    const char *pathetc, *pathrun, *pathlog, *pathhttp, *pathspool, *pathdb;
    const char *patharticles, *pathoutgoing;
    const char *pathbin, *pathhistory;
    const char *sourceaddress, *sourceaddress6;
    const char *hismethod;
    bool wireformat, logsitename;

    /* What bears on the sites that get an article. */
    const char *pathhost, *pathalias, *pathcluster, *ovgrouppat;
    bool ignorenewsgroups, wanttrash, verifygroups, mergetogroups, dontrejectfiltered;
    bool enableoverview, useoverchan;
};

/* Reads $INNCONF or the usual file. Returns false, having logged why, if there is such a file and
 * it cannot be used; it may then be called again. */
bool inn_load(void);

const struct inn *inn(void);

/* Why inn_load() has failed; else NULL. */
const char *inn_load_error(void);

/* The version of INN that is linked in, such as "2.7.1". */
const char *inn_built_version(void);

/* Whether INN is older than that version. */
bool inn_is_before(const char *version);

/* Until it is called with NULL, what the library has to say to this thread is added to `messages`,
 * and not logged. */
void inn_collect_messages(struct text *messages);

/* Whether innd is at the other end of a socket. */
bool inn_is_at(int fd);

/* Has innd flush a site, and blocks until it answers or five seconds pass. Returns 0, -ESRCH where
 * innd has no such site, or another -errno. Safe to call from any thread. */
int inn_flush_site(const char *site);

/* systemd takes it away while innd is stopped, and that is no trouble of ours. */
static inline bool inn_pathrun_is_gone(void)
{
    return inn()->present && access(inn()->pathrun, F_OK) < 0;
}

#endif

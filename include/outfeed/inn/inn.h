/* The INN installation, as inn.conf describes it. The installed innconfval has the last word on the
 * values. Where that cannot be run, they are read from the file. */
#ifndef OUTFEED_INN_INN_H
#define OUTFEED_INN_INN_H

#include "outfeed/base/text.h"
#include "outfeed/inn/program.h"

#include <unistd.h>

#include <stdbool.h>

#define INND_PID_FILE "innd.pid" /* in pathrun */

/* Without an inn.conf, `present` is false and every path and address is NULL. */
struct inn {
    bool present;
    struct programs programs;
    const char *version; /* such as "2.7.1"; NULL if innconfval has not told */
    const char *pathetc, *pathrun, *pathlog, *pathhttp, *pathspool, *pathdb;
    const char *patharticles, *pathoutgoing;
    const char *pathhistory;
    const char *sourceaddress, *sourceaddress6;
    const char *hismethod;
    bool wireformat, logsitename;

    /* What bears on the sites that get an article. */
    const char *pathhost, *pathalias, *pathcluster, *ovgrouppat;
    const char *domain;
    bool ignorenewsgroups, wanttrash, verifygroups, mergetogroups, dontrejectfiltered;
    bool enableoverview, useoverchan;
};

/* Reads $INNCONF or the usual file. Returns false, having logged why, if there is such a file and
 * it cannot be used; it may then be called again. */
bool inn_load(void);

/* Reads it afresh, where it has been read before. On failure it adds why, and the old values stay.
 * Any thread may call it. */
bool inn_reload(struct text *error);

/* The result and its strings never change and are never freed. After a reload that has found other
 * values, it is another. */
const struct inn *inn(void);

/* Why inn_load() has failed; else NULL. */
const char *inn_load_error(void);

/* Whether INN is known to be older than that version. */
bool inn_is_before(const char *version);

/* Whether INN may take that for this host's full name. The first name that is not the plain one
 * costs a look-up. */
bool inn_is_host_name(struct span name);

/* Whether innd is at the other end of a socket. */
bool inn_is_at(int fd);

/* Has innd flush a site, and blocks until it answers or five seconds pass. Returns 0, -ESRCH where
 * innd has no such site, or another -errno. Safe to call from any thread. */
int inn_flush_site(const char *site);

/* Adds what `ctlinnd feedinfo` prints. False if innd cannot be asked, or takes over two seconds. */
bool inn_list_sites(struct text *lines);

/* systemd takes it away while innd is stopped, and that is no trouble of ours. */
static inline bool inn_pathrun_is_gone(void)
{
    return inn()->present && access(inn()->pathrun, F_OK) < 0;
}

#endif

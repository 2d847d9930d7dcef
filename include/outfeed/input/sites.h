/* This process's place in newsfeeds: which entries lead to it, and which to other programs. */
#ifndef OUTFEED_INPUT_SITES_H
#define OUTFEED_INPUT_SITES_H

#include "outfeed/config/newsfeeds.h"
#include "outfeed/config/settings.h"

/* How this process was started. */
struct role {
    const char *program;   /* without its directory */
    const char *arguments; /* parted by blanks */
    bool on_channel;       /* it reads stdin, or would if innd ran it */
    const char *followed_site, *followed_path;
    bool follows_log;

    /* As nntplink. */
    const char *sole_peer;
    const char *aliases[2]; /* other names for its batches: --site and -b */
};

/* From pathetc. Without INN or that file, there are no sites. */
struct newsfeeds *sites_load(void);

/* Whether the site's last field is a command with that program in it, and with which arguments. */
bool sites_runs(const struct site *site, const char *program, struct span *arguments);

/* Whether innd runs this very process for that site. */
bool sites_is_our_channel(const struct newsfeeds *newsfeeds, const struct role *role,
                          const struct settings *settings, const struct site *site);

/* Whether some program other than outfeed sends the batches of a site or host of that name. */
bool sites_is_foreign(const struct newsfeeds *newsfeeds, const struct role *role, const char *name);

/* For an nntplink whose entry comes after another one for the same host: its site's name, which the
 * caller frees. Else NULL. */
char *sites_name_later_link(const struct role *role);

/* The file that innd writes for a site: its feed if it is a file, else its overflow. The caller
 * frees it. `site` may be NULL, for one that is not listed. */
char *sites_file(const struct site *site, const char *name);

/* Has innd flush a site, off the loop. `done` may be NULL, and gets inn_flush_site()'s result. */
void sites_flush(const char *name, void (*done)(void *owner, int result), void *owner);

/* Has innd end our channel, and start another process for it. Returns whether there is one. */
bool sites_flush_ours(const struct role *role, const struct settings *settings);

/* Blocks until the flushes are over. */
void sites_finish(void);

#endif

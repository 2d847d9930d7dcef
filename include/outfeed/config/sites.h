/* This process's place in newsfeeds: which entries lead to it, and which to other programs. */
#ifndef OUTFEED_CONFIG_SITES_H
#define OUTFEED_CONFIG_SITES_H

#include "outfeed/config/newsfeeds.h"

/* How this process was started. */
struct role {
    const char *program;   /* without its directory */
    const char *arguments; /* parted by blanks */
    bool on_channel;       /* it reads stdin, or would if innd ran it */
    const char *followed_site, *followed_path;
    bool follows_log;
    bool rotates_input;       /* it renames and removes the file that it follows */
    const char *default_peer; /* --peer */

    /* As nntplink. */
    const char *sole_peer;
    const char *aliases[2]; /* other names for its batches: --site and -b */
    bool owns_aliases;      /* whatever newsfeeds says of them */

    bool is_private;       /* it has a directory to itself, and takes no files from anywhere else */
    const char *only_peer; /* it takes no batch and no backlog of any other peer; may be NULL */
};

/* From pathetc. Without INN or that file, there are no sites. */
struct newsfeeds *sites_load(void);

/* The site whose file outfeed.service follows. */
#define USUAL_FEED "outfeed!"

/* Any name that starts so is nntplink's, since sites made a copy for each further feed. */
#define LINK_PROGRAM "nntplink"

/* The word of the site's command that names its program, and the arguments behind it. Empty if it
 * has no command. */
struct span sites_program(const struct site *site, struct span *arguments);

/* Whether it runs that program, under any of its names. */
bool sites_runs(const struct site *site, const char *program, struct span *arguments);

/* Whether two lists of arguments differ in their blanks at most. */
bool sites_have_same_words(struct span a, struct span b);

/* What each entry is to one process, worked out once. */
struct site_map;

/* `is_peer` tells the names of its peers. Only the newsfeeds are used after this returns. */
struct site_map *site_map_new(const struct newsfeeds *newsfeeds, const struct role *role,
                              bool (*is_peer)(const void *owner, const char *name),
                              const void *owner);
void site_map_free(struct site_map *map);

/* Whether innd runs this very process for that site. */
bool site_map_is_our_channel(const struct site_map *map, const struct site *site);

/* Whether some program other than outfeed sends the batches of a site or host of that name. */
bool site_map_is_foreign(const struct site_map *map, const char *name);

/* For an nntplink whose entry comes after another one for the same host: its site's name, which the
 * caller frees. Else NULL. */
char *sites_name_later_link(const struct role *role);

/* The host in nntplink's last argument, which may be "HOST:FILE". */
struct span sites_link_host(struct span argument);

/* The site that stands for a host in innd's log, or NULL. */
const struct site *sites_find_host(const struct newsfeeds *newsfeeds, const char *host);

/* The file that innd writes for a site: its feed if it is a file, else its overflow. The caller
 * frees it. `site` may be NULL, for one that is not listed. */
char *sites_file(const struct site *site, const char *name);

#endif

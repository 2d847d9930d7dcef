/* innd's newsfeeds file, read as innd reads it. */
#ifndef OUTFEED_CONFIG_NEWSFEEDS_H
#define OUTFEED_CONFIG_NEWSFEEDS_H

#include "outfeed/base/ring.h"
#include "outfeed/base/table.h"
#include "outfeed/config/report.h"

struct site {
    char *name;          /* without its exclusions */
    char *exclusions;    /* parted by commas */
    char *patterns;      /* likewise, with those of ME before them */
    char *distributions; /* likewise */
    char *flags;         /* likewise */
    char type;           /* the letter of the T flag: 'c', 'f', 'l', 'm', 'p' or 'x' */
    char *items;         /* the letters of the W flag, or innd's default */
    char *spool;         /* the F flag's file, or NULL */
    char *parameter;     /* the last field: a command, a file or a funnel's target; may be empty */
    int line;
};

struct newsfeeds {
    char *path;
    struct site *sites; /* without ME */
    size_t site_count;
    struct table by_name;
    struct ring broken; /* the names of the entries that were passed over */
    bool readable;
    struct report report; /* the entries that were passed over, or why it is unreadable */
};

/* Never fails and never logs. */
struct newsfeeds *newsfeeds_load(const char *path);
void newsfeeds_free(struct newsfeeds *newsfeeds);

/* The site of that name, in any letter case, or NULL. */
const struct site *newsfeeds_find(const struct newsfeeds *newsfeeds, const char *name);

/* The site that a funnel entry leads into; any other site is its own target. May be NULL. */
const struct site *newsfeeds_target(const struct newsfeeds *newsfeeds, const struct site *site);

/* Whether innd runs its command, and writes it lines. */
static inline bool site_is_channel(const struct site *site)
{
    return site->type == 'c' || site->type == 'x';
}

#endif

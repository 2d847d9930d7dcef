/* What one entry of newsfeeds asks for: its patterns, distributions, exclusions and flags. */
#ifndef OUTFEED_CONFIG_SUBSCRIPTION_H
#define OUTFEED_CONFIG_SUBSCRIPTION_H

#include "outfeed/config/newsfeeds.h"

/* One Q flag: the articles whose hash modulo `divisor`, plus 1, is from `first` to `last`. */
struct hash_range {
    bool is_quick; /* the sum of the id's bytes, not MD5 */
    int64_t first, last, divisor, offset;
};

/* Starts zeroed. Other files only read these fields. A limit of 0 is none. */
struct subscription {
    struct ring patterns, distributions, exclusions, originators; /* of strings */
    struct ring hash_ranges;
    int64_t max_size, min_size, max_hops, max_groups, max_followups, max_crossposts;
    bool only_moderated, only_unmoderated;

    /* The letters of the A flag. */
    bool no_control;         /* c */
    bool only_control;       /* C */
    bool needs_distribution; /* d */
    bool needs_all_groups;   /* e */
    bool no_filtered;        /* f */
    bool takes_trash;        /* j */
    bool needs_overview;     /* o */
    bool takes_no_origin;    /* O */
    bool ignores_path;       /* p */
};

/* Returns false, with the flag in `unknown`, if the entry has one that it does not understand. It
 * is to be freed either way. */
bool subscription_of_site(struct subscription *subscription, const struct site *site,
                          struct text *unknown);

/* From an entry's second field, as a person types it: blanks may part the patterns. Returns NULL,
 * or in words why it is refused. */
const char *subscription_of_text(struct subscription *subscription, const char *text);

void subscription_free(struct subscription *subscription);

/* Whether its patterns can match no group at all, as "!*" cannot. */
bool subscription_takes_no_group(const struct subscription *subscription);

enum group_match {
    GROUP_UNWANTED,
    GROUP_WANTED,
    GROUP_POISON, /* it keeps an article away, whatever other groups that is in */
};

/* The last pattern that matches decides. */
enum group_match subscription_match(const struct subscription *subscription, const char *group);

#endif

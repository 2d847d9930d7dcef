/* Backlog directories that no outfeed will come back to. One is a *refuge*, where a channel keeps
 * its input while its own directory is unusable or unknown. The others are left by a change between
 * outfeed.service and outfeed@.service. */
#ifndef OUTFEED_RECOVER_ABANDONED_DIRECTORIES_H
#define OUTFEED_RECOVER_ABANDONED_DIRECTORIES_H

#include "outfeed/base/ring.h"
#include "outfeed/config/newsfeeds.h"
#include "outfeed/queue/store.h"

enum {
    REFUGES = 2
};

/* An empty file in a directory whose taking over has begun. It stays abandoned by this, when its
 * other signs have been moved away. */
#define ABANDONED_MARK "outfeed.abandoned"

/* Their paths, the better one first. One that there cannot be is NULL. `clue` is a path that tells
 * this installation from others where there is no INN; it may be NULL. */
void abandoned_name_refuges(const char *clue, char *paths[REFUGES]);

/* Whether a refuge is this user's alone, as it may lie where anybody can make one. */
bool abandoned_may_trust(const char *refuge);

struct abandoned_directory {
    char *directory;
    char *site; /* whose file feed was followed into it, or NULL */
};

/* Adds the directories that count as abandoned for the user of `directory`. `newsfeeds` may be
 * NULL, and then only refuges count. With `all`, so does every directory of outfeed@.service. */
void abandoned_find(const char *directory, const struct newsfeeds *newsfeeds, bool all,
                    struct ring *abandoned);
void abandoned_free(struct ring *abandoned);

/* Whether a file of that name holds articles, and whether any in a directory does. */
bool abandoned_file_has_articles(const char *name);
bool abandoned_hold_articles(const char *directory);

/* If a service has followed that file, copies its bookmark from the service's directory. Any of the
 * instances that remain may take the file, so the bookmark does not move with the backlog. */
void abandoned_copy_bookmark(const char *feed, const struct store *store);

#endif

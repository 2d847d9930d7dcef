/* Backlog directories that no outfeed will come back to. One is a *refuge*, where a channel keeps
 * its input while its own directory is unusable or unknown. The others are left by a change between
 * outfeed.service and outfeed@.service. */
#ifndef OUTFEED_RECOVER_STRAYS_H
#define OUTFEED_RECOVER_STRAYS_H

#include "outfeed/base/ring.h"
#include "outfeed/config/newsfeeds.h"

enum {
    REFUGES = 2
};

/* Their paths, the better one first. One that there cannot be is NULL. `clue` is a path that tells
 * this installation from others where there is no INN; it may be NULL. */
void strays_name_refuges(const char *clue, char *paths[REFUGES]);

/* Whether a refuge is this user's alone, as it may lie where anybody can make one. */
bool strays_may_trust(const char *refuge);

struct stray {
    char *directory;
    char *site; /* whose file feed was followed into it, or NULL */
};

/* Adds the directories that are stray to the user of `directory`. `newsfeeds` may be NULL, and then
 * only refuges count. With `all`, so does every directory of outfeed@.service. */
void strays_find(const char *directory, const struct newsfeeds *newsfeeds, bool all,
                 struct ring *strays);
void strays_free(struct ring *strays);

/* Moves the files of a stray directory that no process uses: the journals, and the backlogs of the
 * peers that `is_wanted` picks. It blocks. Returns how many files have moved, or -errno. */
int strays_take_over(const char *from, const char *to,
                     bool (*is_wanted)(void *owner, struct span peer), void *owner);

/* Whether any file in it holds articles. */
bool strays_hold_articles(const char *directory);

#endif

/* Where the operator's files say one thing, and what runs does another. */
#ifndef OUTFEED_INSTANCE_MISMATCH_H
#define OUTFEED_INSTANCE_MISMATCH_H

#include "outfeed/instance/setup.h"

/* Each adds strings to `found`: a clause that ends with the remedy. */

/* Asks innd which sites it has, and compares those that have to do with outfeed. Finds nothing if
 * innd cannot be asked. */
void mismatch_find_in_innd(const struct newsfeeds *newsfeeds, struct ring *found);

/* An entry that runs outfeed and gets no articles, since they go to one that runs innfeed. */
void mismatch_find_idle_entries(const struct newsfeeds *newsfeeds, struct ring *found);

/* An edit of innfeed.conf that nothing reads. */
void mismatch_find_unread_edit(const struct newsfeeds *newsfeeds, const struct setup *setup,
                               struct ring *found);

#endif

/* What has become of one article, from the files of any number of instances. */
#ifndef OUTFEED_OFFLINE_WHEREABOUTS_H
#define OUTFEED_OFFLINE_WHEREABOUTS_H

#include "outfeed/offline/offline.h"

/* Starts zeroed but for `id`, `began` and `rows`. */
struct whereabouts {
    const char *id;
    int64_t began;

    json_t *rows; /* an empty object, which it takes over */

    int64_t reach;       /* the time from which every record is kept, or 0 for none */
    const json_t *peers; /* the statuses of the instance in hand */
};

/* First call this for each instance, with its status. Returns 0 or -errno. */
int whereabouts_look_at_pending(struct whereabouts *search, struct offline where,
                                const json_t *status);

/* Then this, for each directory. */
void whereabouts_look_at_record(struct whereabouts *search, const char *directory);

/* Ends the search. */
json_t *whereabouts_reply(struct whereabouts *search);
void whereabouts_display(const json_t *reply, struct text *out);

#endif

/* What has become of one article, from the files of any number of instances. */
#ifndef OUTFEED_OFFLINE_ARTICLE_REPORT_H
#define OUTFEED_OFFLINE_ARTICLE_REPORT_H

#include "outfeed/offline/offline.h"

/* Starts zeroed but for `id`, `began` and `rows`. */
struct article_report {
    const char *id;
    int64_t began;

    json_t *rows; /* an empty object, which it takes over */

    int64_t reach;       /* the time from which every record is kept, or 0 for none */
    const json_t *peers; /* the statuses of the instance in hand */
};

/* First call this for each instance, with its status. Returns 0 or -errno. */
int article_report_look_at_pending(struct article_report *search, struct offline where,
                                   const json_t *status);

/* Then this, for each directory. */
void article_report_look_at_record(struct article_report *search, const char *directory);

/* Ends the search. */
json_t *article_report_reply(struct article_report *search);
void article_report_display(const json_t *reply, struct text *out);

#endif

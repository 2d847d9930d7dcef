/* Whether innd would have sent a stored article to a site. It follows innd's own tests, and takes
 * the groups that the article was accepted for from its Xref. */
#ifndef OUTFEED_OFFLINE_ROUTING_H
#define OUTFEED_OFFLINE_ROUTING_H

#include "outfeed/config/subscription.h"
#include "outfeed/inn/active.h"

/* Why an article is left out. */
enum omission {
    OMITTED_NOT, /* it is not */
    OMITTED_FOR_GROUPS,
    OMITTED_FOR_POISON,
    OMITTED_FOR_DISTRIBUTION,
    OMITTED_FOR_SIZE,
    OMITTED_FOR_PATH,
    OMITTED_FOR_CROSSPOSTING,
    OMITTED_FOR_CHECKS,
    OMITTED_FOR_ORIGINATOR,
    OMITTED_FOR_HASH,
    OMITTED_IN_DOUBT,
    OMITTED_BY_OPTION, /* --groups */
    OMISSIONS,
};

/* As a JSON field, and in words that follow "left out". */
const char *omission_name(enum omission omission);
const char *omission_words(enum omission omission);

/* `site` is the name that must not be in the Path. `bytes` are in wire format. */
enum omission routing_judge(const struct subscription *subscription, const char *site,
                            const struct active *active, struct span bytes);

/* NULL, or in words a rule of the subscription that cannot be judged afterwards. Every article that
 * passes its other rules is then OMITTED_IN_DOUBT. */
const char *routing_doubt(const struct subscription *subscription);

#endif

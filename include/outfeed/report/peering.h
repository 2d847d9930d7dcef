/* How each peering has gone, from the peers' years, as JSON. */
#ifndef OUTFEED_REPORT_PEERING_H
#define OUTFEED_REPORT_PEERING_H

#include "outfeed/record/year.h"

#include <jansson.h>

enum {
    MONTH_DAYS = 30
};

/* The years of any number of instances, added up for each peer. Starts zeroed. */
struct peerings {
    struct table by_name;
    struct ring peers;
};

/* `directory` is a backlog directory, and `only_peer` may be NULL. It blocks. */
void peerings_load(struct peerings *peerings, int directory, const char *instance,
                   const char *only_peer);

/* So that a peer with no counts gets a row too. */
void peerings_add_peer(struct peerings *peerings, const char *name);

bool peerings_have(const struct peerings *peerings, const char *name);
void peerings_free(struct peerings *peerings);

/* A report with a row for each peer that has been added or has counts since that day. `detailed`
 * gives each row its days or months, and the groups that it rejects. */
json_t *peerings_report(const struct peerings *peerings, int64_t first_day, bool detailed);

/* Gives each peer of a daemon's status the field "month": its detailed row. */
void peering_add_months(json_t *status, int directory);

#endif

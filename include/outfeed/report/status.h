/* The state of the feed as JSON. Every report is drawn from this: the table, the status file and
 * the metrics. */
#ifndef OUTFEED_REPORT_STATUS_H
#define OUTFEED_REPORT_STATUS_H

#include "outfeed/master/master.h"

#include <jansson.h>

/* Each returns a new reference. */
json_t *status_of_master(struct master_snapshot master);
json_t *status_of_peer(struct peer *peer, bool with_connections);

/* For a peer that is known only from its files. */
json_t *status_of_backlog(const char *name, const char *pause_reason, struct pending pending);

#endif

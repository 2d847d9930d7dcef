/* The state of the feed as JSON. Every report is drawn from this: the table, the status file and
 * the metrics. */
#ifndef OUTFEED_CONTROL_STATUS_H
#define OUTFEED_CONTROL_STATUS_H

#include "outfeed/master/master.h"

#include <jansson.h>

/* Each returns a new reference. */
json_t *status_of_master(struct master_snapshot master);
json_t *status_of_peer(struct peer *peer, bool with_connections);

/* For a peer that is known only from its files. */
json_t *status_of_backlog(const char *name, const char *pause_reason, struct pending pending);

/* Any bytes, made printable; NULL becomes null. */
json_t *status_string(const char *string);

/* Fields of an object, or 0 and "" where there is none. */
int64_t status_integer(const json_t *object, const char *key);
double status_number(const json_t *object, const char *key);
bool status_flag(const json_t *object, const char *key);
const char *status_text(const json_t *object, const char *key);

#endif

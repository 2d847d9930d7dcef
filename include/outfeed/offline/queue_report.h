/* What is pending, read from the files. */
#ifndef OUTFEED_OFFLINE_QUEUE_REPORT_H
#define OUTFEED_OFFLINE_QUEUE_REPORT_H

#include "outfeed/offline/offline.h"

#include <stdio.h>

/* A list of one peer's entries, written as they are found, so that memory stays flat. Starts zeroed
 * but for `out` and `as_json`. */
struct queue_list {
    FILE *out;
    bool as_json;

    const json_t *status; /* of the peer */
    int64_t count;
};

/* Returns 0 or -errno. It may be called for several instances. */
int queue_list_add(struct queue_list *list, struct offline where, const json_t *peer_status);

/* `error` is NULL if all was listed. */
void queue_list_end(struct queue_list *list, const char *error);

/* Adds to the counts by age in `shape`, an object that starts empty. Returns 0 or -errno. */
int queue_shape_add(json_t *shape, struct offline where);

/* Takes over the shape, and makes a reply of it. */
json_t *queue_shape_reply(json_t *shape);
void queue_shape_display(const json_t *reply, struct text *out);

/* In seconds from now; 0 for as soon as it can go, and -1 where it waits for the operator. */
double queue_next_try(const struct entry *entry, const json_t *peer_status);

#endif

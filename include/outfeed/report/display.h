/* A status, for people. It must have its troubles: see troubles_add(). */
#ifndef OUTFEED_REPORT_DISPLAY_H
#define OUTFEED_REPORT_DISPLAY_H

#include "outfeed/base/text.h"

#include <jansson.h>

/* The daemon's own state, in a few lines. No line of these is wider than 80 columns. */
void display_mode(const json_t *status, struct text *out);

/* That, and a row for each peer, with its day and connections where the status has them. Where it
 * has several instances, so for each. */
void display_status(const json_t *status, struct text *out);

/* The same in that many lines at most. Peers with no trouble go first, and then remarks. */
void display_status_within(const json_t *status, size_t lines, struct text *out);

/* Calls `remark` with each thing that there is to say of the daemon, or of a peer, beyond figures.
 */
typedef void display_remark(void *owner, bool is_trouble, const char *text);
display_remark display_add_line; /* to a text */
void display_daemon_remarks(const json_t *status, display_remark *remark, void *owner);
void display_peer_remarks(const json_t *peer, display_remark *remark, void *owner);

#endif

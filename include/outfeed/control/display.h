/* A status, for people. */
#ifndef OUTFEED_CONTROL_DISPLAY_H
#define OUTFEED_CONTROL_DISPLAY_H

#include "outfeed/base/text.h"

#include <jansson.h>

/* The daemon's own state, in a few lines. No line of these is wider than 80 columns. */
void display_mode(const json_t *status, struct text *out);

/* That, and a row for each peer, with its connections where the status has them. */
void display_status(const json_t *status, struct text *out);

/* The same as a page, with `date` under its heading. */
void display_html(const json_t *status, const char *date, struct text *out);

#endif

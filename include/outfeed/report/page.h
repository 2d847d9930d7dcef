/* A status as a web page: one file, with no script, that loads nothing else. */
#ifndef OUTFEED_REPORT_PAGE_H
#define OUTFEED_REPORT_PAGE_H

#include "outfeed/base/text.h"

#include <jansson.h>

/* The status must be a detailed one, with its troubles. `date` goes under the heading. */
/* It first takes the operator's notes out of the status. */
void page_format(json_t *status, const char *date, struct text *out);

#endif

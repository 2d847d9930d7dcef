/* A time as people type it: a date, with or without the hour, or an age such as "3d". */
#ifndef OUTFEED_CONFIG_MOMENT_H
#define OUTFEED_CONFIG_MOMENT_H

#include "outfeed/base/text.h"

/* A date with no hour stands for the start of that day, or with `is_end` for its end. Returns NULL,
 * or in words why it is refused. */
const char *moment_parse(const char *text, bool is_end, int64_t now, int64_t *moment);

/* A length of time, with its unit. */
const char *moment_parse_age(const char *text, int64_t *age);

#endif

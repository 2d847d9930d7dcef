/* A time as people type it: a date, with or without the hour, or an age such as "3d". */
#ifndef OUTFEED_CONFIG_MOMENT_H
#define OUTFEED_CONFIG_MOMENT_H

#include "outfeed/base/text.h"

/* A date with no hour stands for the start of that day, or with `is_end` for its end. A date with
 * no year, or a weekday, is the last such day. Only an end may lie in the future. Returns NULL, or
 * in words why the text is refused. */
const char *moment_parse(const char *text, bool is_end, int64_t now, int64_t *moment);

#endif

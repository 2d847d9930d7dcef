/* A length of time as people type it on a command line. */
#ifndef OUTFEED_CONFIG_DURATION_H
#define OUTFEED_CONFIG_DURATION_H

#include <stdint.h>

/* Each returns NULL, or in words why the text is refused. The first needs a unit, as in "90m" or
 * "3 days ago". The second also takes a number alone, as seconds. */
const char *duration_parse_with_unit(const char *text, int64_t *duration);
const char *duration_parse(const char *text, int64_t *duration);

#endif

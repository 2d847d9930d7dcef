/* ctloutfeed's command line. */
#ifndef OUTFEED_CTL_CTL_FLAGS_H
#define OUTFEED_CTL_CTL_FLAGS_H

#include "outfeed/ctl/ctl_target.h"

/* Returns false after a message about a bad flag. */
bool ctl_flags_parse(struct ctl *ctl, int argc, char **argv);

/* Gives NULL if all that were given go with that command. */
json_t *ctl_flags_check(const struct ctl *ctl, const char *command);

/* Those of one command, each with its "form" and "help". */
json_t *ctl_flags_of(const char *command);

void ctl_flags_add_usage(struct text *out);

#endif

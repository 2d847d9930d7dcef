/* ctloutfeed's commands. */
#ifndef OUTFEED_CTL_CTL_H
#define OUTFEED_CTL_CTL_H

#include "outfeed/ctl/ctl_target.h"

struct ctl_command {
    const char *name;
    const char *usage;
    size_t least, most; /* arguments */
    bool takes_peer;    /* as the first of them */
    const char *help;
    const char *example; /* the arguments and flags of one */

    /* Returns the reply, as the daemon's commands do. */
    json_t *(*run)(struct ctl *ctl);
    /* Adds what is printed of it, where that is more than its message. May be NULL. */
    void (*show)(const json_t *reply, struct text *out);
};

/* Ends with one that has no name. */
extern const struct ctl_command ctl_commands[];

#endif

/* ctloutfeed's commands. */
#ifndef OUTFEED_CMD_CTL_H
#define OUTFEED_CMD_CTL_H

#include "outfeed/cmd/setup.h"

#include <jansson.h>

struct ctl {
    struct options options; /* as far as they choose among daemons */
    int64_t timeout;
    bool json, silent, force, watch;

    struct setup *setup;
    const char *command;
    char **arguments;
    size_t count;
};

struct ctl_command {
    const char *name;
    const char *usage;
    size_t least, most; /* arguments */
    const char *help;

    /* Returns the reply, as the daemon's commands do. */
    json_t *(*run)(struct ctl *ctl);
    /* Adds what is printed of it, where that is more than its message. May be NULL. */
    void (*show)(const json_t *reply, struct text *out);
};

/* Ends with one that has no name. */
extern const struct ctl_command ctl_commands[];

#endif

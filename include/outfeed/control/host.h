/* What control needs of the process around it. */
#ifndef OUTFEED_CONTROL_HOST_H
#define OUTFEED_CONTROL_HOST_H

#include "outfeed/recover/scanner.h"

#include <jansson.h>

struct control_host {
    struct master *master;
    struct scanner *scanner;
    void *owner;

    /* Adds what it knows of itself to the "daemon" object. */
    void (*describe)(void *owner, json_t *daemon);

    /* Returns whether the configuration was good, and adds any messages about it. */
    bool (*reload)(void *owner, struct text *messages);
    void (*shutdown)(void *owner, const char *reason);
};

#endif

/* The instances of outfeed on this server, up or down: those that newsfeeds starts or feeds, and
 * those that have described themselves. */
#ifndef OUTFEED_CTL_INSTANCES_H
#define OUTFEED_CTL_INSTANCES_H

#include "outfeed/instance/setup.h"
#include "outfeed/offline/offline.h"

struct instance {
    struct options options;
    struct setup *setup;
    char *site;       /* its entry in newsfeeds, or NULL */
    bool is_channel;  /* innd starts it */
    bool is_expected; /* newsfeeds leads to it, so that it should be up */
    char *socket;     /* at which it listens, or NULL */
};

/* Starts zeroed. */
struct instances {
    struct ring all; /* the usual one comes first */
    struct table links;
    bool is_narrowed; /* by ctloutfeed's flags, or for want of INN */
};

/* Needs inn_load() first. `given` has ctloutfeed's own flags. Where they name a directory, a
 * configuration or a socket, or there is no INN, it finds only those that fit them. */
void instances_find(struct instances *instances, const struct options *given);
void instances_free(struct instances *instances);

static inline struct instance *instances_at(const struct ring *list, size_t index)
{
    return pointers_at(list, index);
}

/* Whether that is its name, or its site's. */
bool instance_is_called(const struct instance *instance, const char *name);

/* Looks for its socket afresh. One that is about to listen gets a moment for that. */
bool instance_is_up(struct instance *instance, bool patiently);

/* Its files: where its status says, if that is not NULL. */
struct offline instance_files(const struct instances *instances, const struct instance *instance,
                              const json_t *status);

#endif

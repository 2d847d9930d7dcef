/* Each worker's *description* of its instance: its names and files, as it has resolved them. That
 * is how ctloutfeed knows of an instance that newsfeeds does not name, whether it runs or not.
 *
 * A description is a file in the directory outfeed.instances. That is in pathspool for an instance
 * that may run again, and beside the socket for one that matters only while it runs. */
#ifndef OUTFEED_INSTANCE_REGISTRY_H
#define OUTFEED_INSTANCE_REGISTRY_H

#include "outfeed/instance/setup.h"

/* `directory` is the backlog directory that is in use. A failure is logged. */
void registry_add(const struct options *options, const struct setup *setup, const char *directory);

/* Takes over the options. They lead setup_load() to the instance's files. */
typedef void registry_visitor(void *owner, struct options *options, bool is_lasting);

void registry_list(const char *run_directory, registry_visitor *visit, void *owner);

/* Version 1.1 kept a named instance's command line in its backlog directory. A worker that
 * describes itself removes its own. */
void registry_list_command_lines(const char *backlog_directory, registry_visitor *visit,
                                 void *owner);

#endif

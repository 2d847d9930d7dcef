/* The configuration, and the files that follow from it, inn.conf and the command line. */
#ifndef OUTFEED_INSTANCE_SETUP_H
#define OUTFEED_INSTANCE_SETUP_H

#include "outfeed/config/sites.h"
#include "outfeed/instance/options.h"

/* For a status file whose directory is missing. It takes that directory. */
#define MAKE_DIRECTORY_ADVICE "make it with `install -d -o news -g news %s`"

struct setup {
    struct settings *settings;
    char *config;            /* NULL for none */
    int64_t config_modified; /* as it was read */
    char *backlog_directory; /* NULL if nothing names one; the settings then have an error */
    char *run_directory;
    char *instance; /* "" for the usual one */
    char *pid_file, *status_file, *socket;
    char *log_file; /* NULL for none */
    char *spool;    /* NULL for the current directory */

    char *site; /* what a log calls the sole peer, or NULL */
    enum input_kind input;
    char *input_path; /* of a file that is followed */
    struct role role;
};

/* Needs inn_load() first, but not its success. Errors are in the settings' report. The options are
 * borrowed. */
struct setup *setup_load(const struct options *options);
void setup_free(struct setup *setup);

/* The configuration file that these options lead to, or NULL. The caller frees it. */
char *setup_find_config(const struct options *options);

/* For root: becomes the owner of the backlog directory, or else of INN's spool. Returns 0 or
 * -errno.
 */
int setup_become_owner(const struct setup *setup);

/* The socket that it has in a directory, while its own cannot be made. The caller frees it. */
char *setup_spare_socket(const struct setup *setup, const char *directory);

/* Links for one host may differ in port or delay, so only the first keeps the host's name for its
 * backlog. For any other, this sets the instance to its site's name. Needs inn_load() first. */
void setup_name_link(struct options *options);

#endif

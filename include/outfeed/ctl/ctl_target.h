/* What ctloutfeed has been asked, and the instances that it is about. */
#ifndef OUTFEED_CTL_CTL_TARGET_H
#define OUTFEED_CTL_CTL_TARGET_H

#include "outfeed/ctl/instances.h"

/* The flags that go with some commands only. */
enum ctl_flag {
    FLAG_ALL,
    FLAG_OLDER_THAN,
    FLAG_SINCE,
    FLAG_UNTIL,
    FLAG_GROUPS,
    FLAG_EVERYTHING,
    FLAG_IN_ORDER,
    FLAG_DRY_RUN,
    FLAG_WARNING_AGE,
    FLAG_CRITICAL_AGE,
    FLAG_WARNING_PENDING,
    FLAG_CRITICAL_PENDING,
    FLAG_WARNING_FREE,
    FLAG_CRITICAL_FREE,
    FLAG_WARNING_LOSS,
    FLAG_CRITICAL_LOSS,
    FLAG_DOWN_FOR,
    CTL_FLAGS,
};

struct ctl {
    struct options options; /* as far as they choose among daemons */
    int64_t timeout;
    bool has_timeout; /* from -t */
    bool json, silent, force, watch;
    const char *flags[CTL_FLAGS]; /* NULL where one is not given */

    const char *command;
    char **arguments;
    size_t count;

    /* What innd does otherwise than newsfeeds says, and when it was asked. It logs each question.
     */
    struct ring innd_mismatches;
    int64_t innd_asked;

    struct instances instances;
    struct ring meant; /* all of them, or the one that -i names */
};

/* Each of these returns a reply as the daemon's commands do. The first two give NULL if all is
 * well.
 */

/* Finds the instances. */
json_t *ctl_find_instances(struct ctl *ctl);

/* For a command that is about one: the usual one if it runs, or else the only one that does, or the
 * usual one. */
json_t *ctl_choose(struct ctl *ctl, struct instance **chosen);

json_t *ctl_ask(const struct ctl *ctl, struct instance *instance, const char *const *words,
                size_t count);

/* From its daemon, or else from its files. `peer` may be NULL. */
json_t *ctl_status_of(const struct ctl *ctl, struct instance *instance, const char *peer);

/* The status of each instance that has that peer, or with NULL of each that matters, as an array;
 * and those instances, in `found`. If there is none, it has that of the first. */
json_t *ctl_statuses(struct ctl *ctl, const char *peer, struct ring *found);

/* Has a daemon that runs bring its files up to date. */
void ctl_sync(const struct ctl *ctl, struct instance *instance);

/* The same, and returns its backlog directory, which lasts as long as the instance; or NULL. */
const char *ctl_synced_directory(const struct ctl *ctl, struct instance *instance);

/* Calls `visit` with the files and the status of each instance that ctl_statuses() finds, once for
 * each set of files. It returns as walk_run() does. Gives NULL if all could be read. */
json_t *ctl_visit_files(struct ctl *ctl, const char *peer,
                        int (*visit)(void *owner, struct offline where, const json_t *status),
                        void *owner);

/* Why there is no such peer: it may be for an error in the configuration. */
json_t *ctl_explain_absence(const struct ctl *ctl, const char *peer);

/* If no instance has a peer called `name`, and just one peer has it as its ip-name, returns that
 * peer's name. Else NULL. */
const char *ctl_peer_of_host(struct ctl *ctl, const char *name);

/* For root, whose files would be of no use to the daemon. Gives NULL if that has worked. */
json_t *ctl_become_owner(const struct setup *setup, const char *directory);

/* Reads a flag that gives a time, if it is there. Gives NULL unless the time is refused. */
json_t *ctl_read_moment(const char *flag, const char *text, bool is_end, int64_t *moment);

/* A failure for which ctloutfeed exits with 2. */
json_t *ctl_misuse(const char *format, ...) PRINTF_LIKE(1);

void ctl_forget_instances(struct ctl *ctl);

static inline bool ctl_is_down(const json_t *reply)
{
    return json_is_false(json_object_get(reply, "running"));
}

#endif

#include "outfeed/offline/offline.h"

#include "outfeed/base/file.h"
#include "outfeed/queue/store.h"
#include "outfeed/report/result.h"

#include <errno.h>
#include <string.h>

bool offline_is_anothers(struct offline where, struct span peer)
{
    return where.role->sole_peer == NULL && where.links != NULL &&
           table_find(where.links, peer) != NULL;
}

/* A daemon that was not named may have been a channel, or a service that follows the site of its
 * name.
 */
struct finder *offline_finder(struct offline where)
{
    struct role role = *where.role;
    bool is_named = where.instance[0] != '\0';
    if (role.followed_site == NULL && role.sole_peer == NULL)
        role.followed_site = is_named ? where.instance : USUAL_FEED;
    if (role.followed_path != NULL && role.sole_peer != NULL && !role.follows_log) {
        role.aliases[1] = path_name(role.followed_path);
        role.owns_aliases = true;
    }
    role.followed_path = NULL;
    return finder_new(where.directory, where.settings, &role);
}

struct filter {
    struct offline where;
    const struct walk *walk; /* the caller's */
};

static void pass_entry(void *owner, struct span peer, struct entry *entry)
{
    const struct filter *filter = owner;
    if (!offline_is_anothers(filter->where, peer))
        filter->walk->entry(filter->walk->owner, peer, entry);
}

static void pass_file(void *owner, struct span peer, const char *path)
{
    const struct filter *filter = owner;
    if (!offline_is_anothers(filter->where, peer))
        filter->walk->whole_file(filter->walk->owner, peer, path);
}

int offline_walk(struct offline where, struct walk walk)
{
    struct walk own = {.only_peer = walk.only_peer != NULL ? walk.only_peer : where.role->sole_peer,
                       .is_exact = walk.is_exact,
                       .entry = pass_entry,
                       .whole_file = walk.whole_file != NULL ? pass_file : NULL,
                       .owner = &(struct filter){where, &walk}};
    int result = store_open_read_only(where.directory, &own.store);
    if (result != 0)
        return result;
    own.finder = offline_finder(where);
    result = walk_run(&own);
    finder_free(own.finder);
    store_close(own.store);
    return result;
}

json_t *offline_explain_walk(struct offline where, int error)
{
    return result_failure("cannot read the backlog in %s: %s", where.directory,
                          error == -EAGAIN
                              ? "its files change too fast; pause the peer, and try again"
                              : strerror(-error));
}

json_t *offline_explain_change(struct offline where, int error)
{
    return result_failure("the daemon is down, and %s cannot be used: %s%s", where.directory,
                          strerror(-error),
                          error == -EACCES ? "; only root and the news user may" : "");
}

#include "outfeed/input/outgoing.h"

#include "outfeed/base/file.h"
#include "outfeed/feed/peer.h"
#include "outfeed/inn/inn.h"
#include "outfeed/input/follow.h"
#include "outfeed/queue/leftover.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

struct visit {
    struct master *master;
    const struct role *role;
    bool may_flush, flushed;
    void (*take)(void *owner, const char *path, struct peer *peer);
    void *owner;
    const struct newsfeeds *newsfeeds;
};

static bool is_named(const char *name, const char *other)
{
    return other != NULL && strcasecmp(name, other) == 0;
}

/* nntplink names its batches after the host, and innd after the site. */
static struct peer *find_peer(const struct visit *visit, const char *name, bool by_host)
{
    const struct role *role = visit->role;
    const struct site *site = newsfeeds_find(visit->newsfeeds, name);
    if (role->sole_peer != NULL &&
        (is_named(name, role->aliases[0]) || is_named(name, role->aliases[1]) ||
         (site != NULL &&
          sites_is_our_channel(visit->newsfeeds, role, visit->master->settings, site))))
        name = role->sole_peer;

    struct peer *peer = master_find(visit->master, span_of(name)), *other;
    if (peer != NULL && peer_is_configured(peer))
        return peer;

    /* Where two peers share a host, there is no telling whose batch it is. */
    peer = NULL;
    TAILQ_FOREACH (other, &visit->master->peers, link) {
        if (by_host && is_named(name, other->settings->ip_name)) {
            if (peer != NULL)
                return NULL;
            peer = other;
        }
    }
    return peer;
}

static bool is_our_funnel(const struct visit *visit, const char *name)
{
    const struct role *role = visit->role;
    const struct site *site = newsfeeds_find(visit->newsfeeds, name);
    if (role->sole_peer != NULL)
        return false;
    if (is_named(name, role->followed_site))
        return true;
    if (site == NULL)
        return is_named(name, "innfeed!") || is_named(name, "outfeed!");
    return sites_is_our_channel(visit->newsfeeds, role, visit->master->settings, site);
}

/* innd may open an overflow file again at any time, so that is renamed before it is trusted. */
static void take_overflow(struct visit *visit, const char *path, const char *name,
                          struct peer *peer)
{
    char *taken = memory_format("%s" LEFTOVER_TAKEN_SUFFIX, path);
    enum leftover_state state = leftover_examine(AT_FDCWD, path);
    char *rotated = memory_format("%s" FOLLOW_ASIDE_SUFFIX, path); /* from when it was followed */
    if (leftover_examine(AT_FDCWD, rotated) == LEFTOVER_READY)
        file_move(AT_FDCWD, rotated, AT_FDCWD, taken);
    free(rotated);
    if (state == LEFTOVER_READY)
        file_move(AT_FDCWD, path, AT_FDCWD, taken);
    enum leftover_state taken_state = leftover_examine(AT_FDCWD, taken);
    if (taken_state == LEFTOVER_READY)
        visit->take(visit->owner, taken, peer);

    const struct site *site = newsfeeds_find(visit->newsfeeds, name);
    if ((state == LEFTOVER_BUSY || taken_state == LEFTOVER_BUSY) && visit->may_flush &&
        site != NULL && site->type == 'c') {
        sites_flush(site->name, NULL, NULL);
        visit->flushed = true;
    }
    free(taken);
}

static void visit_overflow(struct visit *visit, const char *name, struct peer *peer)
{
    struct stat status;
    const char *followed = visit->role->followed_path;
    char *path = sites_file(newsfeeds_find(visit->newsfeeds, name), name);
    char *togo = path_join(path, "togo");
    if (followed == NULL || strcmp(path, followed) != 0)
        take_overflow(visit, stat(path, &status) == 0 && S_ISDIR(status.st_mode) ? togo : path,
                      name, peer);
    free(togo);
    free(path);
}

/* Returns whether that reading of the file's name makes it ours. */
static bool visit_as(struct visit *visit, const char *file_name, enum leftover_kind kind,
                     const char *name)
{
    struct peer *peer = find_peer(visit, name, kind < LEFTOVER_TAKEN);
    if ((peer == NULL && !is_our_funnel(visit, name)) ||
        sites_is_foreign(visit->newsfeeds, visit->role, name) ||
        (peer != NULL && sites_is_foreign(visit->newsfeeds, visit->role, peer->name)))
        return false;
    if (kind >= LEFTOVER_TAKEN) {
        visit_overflow(visit, name, peer);
        return true;
    }
    char *path = path_join(inn()->pathoutgoing, file_name);
    if (leftover_examine(AT_FDCWD, path) == LEFTOVER_READY)
        visit->take(visit->owner, path, peer);
    free(path);
    return true;
}

static void visit_file(void *owner, const char *file_name)
{
    struct visit *visit = owner;
    /* The file of a site called "news.1" is no batch of a peer called "news". */
    bool is_site = newsfeeds_find(visit->newsfeeds, file_name) != NULL;
    for (int kind = LEFTOVER_OVERFLOW; kind >= (is_site ? LEFTOVER_OVERFLOW : LEFTOVER_CLOSED);
         kind--) {
        struct span stem;
        if (!leftover_match(file_name, (enum leftover_kind)kind, &stem))
            continue;
        char *name = memory_substring(stem.data, stem.length);
        bool ours = visit_as(visit, file_name, (enum leftover_kind)kind, name);
        free(name);
        if (ours)
            return;
    }
}

bool outgoing_sweep(struct master *master, const struct role *role,
                    const struct newsfeeds *newsfeeds, bool may_flush,
                    void (*take)(void *owner, const char *path, struct peer *peer), void *owner)
{
    struct visit visit = {master, role, may_flush, false, take, owner, newsfeeds};
    int directory = inn()->present && newsfeeds->readable
                        ? open(inn()->pathoutgoing, O_RDONLY | O_DIRECTORY | O_CLOEXEC)
                        : -1;
    if (directory < 0)
        return false;
    file_list(directory, visit_file, &visit);
    close(directory);

    /* The F flag puts an overflow file under another name. */
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        if (newsfeeds->sites[i].spool != NULL)
            visit_as(&visit, NULL, LEFTOVER_OVERFLOW, newsfeeds->sites[i].name);
    }
    return visit.flushed;
}

#include "outfeed/recover/ownership.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

struct ownership {
    struct role role;
    struct ring strings;
    struct table peers; /* to their names */
    struct table hosts; /* likewise, or to "" where peers share one */

    struct newsfeeds *newsfeeds;
    struct timespec newsfeeds_changed;
    struct site_map *map;
};

static char *keep(struct ownership *ownership, const char *string)
{
    char *copy = string != NULL ? memory_string(string) : NULL;
    pointers_push(&ownership->strings, copy);
    return copy;
}

static void add_peer(struct ownership *ownership, const struct peer_settings *peer)
{
    char *name = keep(ownership, peer->name), *host = keep(ownership, peer->ip_name);
    bool is_shared = table_find(&ownership->hosts, span_of(host)) != NULL;
    table_add(&ownership->peers, name, name);
    table_remove(&ownership->hosts, host);
    table_add(&ownership->hosts, host, is_shared ? keep(ownership, "") : name);
}

struct ownership *ownership_new(const struct settings *settings, const struct role *role)
{
    struct ownership *ownership = memory_zeroed(sizeof *ownership);
    struct role *copy = &ownership->role;
    *copy = *role;
    const char **strings[] = {&copy->program,       &copy->arguments,    &copy->followed_site,
                              &copy->followed_path, &copy->sole_peer,    &copy->aliases[0],
                              &copy->aliases[1],    &copy->default_peer, &copy->only_peer};
    for (size_t i = 0; i < COUNT_OF(strings); i++)
        *strings[i] = keep(ownership, *strings[i]);
    for (size_t i = 0; i < settings->peer_count; i++)
        add_peer(ownership, settings->peers[i]);
    return ownership;
}

void ownership_free(struct ownership *ownership)
{
    site_map_free(ownership->map);
    newsfeeds_free(ownership->newsfeeds);
    table_free(&ownership->peers);
    table_free(&ownership->hosts);
    pointers_free(&ownership->strings);
    free(ownership);
}

const struct role *ownership_role(const struct ownership *ownership)
{
    return &ownership->role;
}

const char *ownership_peer(const struct ownership *ownership, struct span name)
{
    return table_find(&ownership->peers, name);
}

static bool is_peer(const void *ownership, const char *name)
{
    return ownership_peer(ownership, span_of(name)) != NULL;
}

const struct newsfeeds *ownership_refresh(struct ownership *ownership)
{
    struct stat status = {0};
    if (ownership->newsfeeds == NULL || !ownership->newsfeeds->readable ||
        stat(ownership->newsfeeds->path, &status) < 0 || !S_ISREG(status.st_mode) ||
        memcmp(&status.st_ctim, &ownership->newsfeeds_changed, sizeof status.st_ctim) != 0) {
        site_map_free(ownership->map);
        newsfeeds_free(ownership->newsfeeds);
        ownership->newsfeeds = sites_load();
        ownership->newsfeeds_changed = status.st_ctim;
        ownership->map = site_map_new(ownership->newsfeeds, &ownership->role, is_peer, ownership);
    }
    return ownership->newsfeeds->readable ? ownership->newsfeeds : NULL;
}

static bool is_named(const char *name, const char *other)
{
    return other != NULL && strcasecmp(name, other) == 0;
}

static bool is_our_channel(const struct ownership *ownership, const char *name)
{
    const struct site *site = newsfeeds_find(ownership->newsfeeds, name);
    return site != NULL && site_map_is_our_channel(ownership->map, site);
}

static const char *find_peer(const struct ownership *ownership, const char *name, bool by_host)
{
    const struct role *role = &ownership->role;
    if (role->sole_peer != NULL &&
        (is_named(name, role->aliases[0]) || is_named(name, role->aliases[1]) ||
         is_our_channel(ownership, name)))
        name = role->sole_peer;
    const char *peer = ownership_peer(ownership, span_of(name));
    if (peer == NULL && by_host)
        peer = table_find(&ownership->hosts, span_of(name));
    return peer != NULL && peer[0] != '\0' ? peer : NULL;
}

static bool is_our_funnel(const struct ownership *ownership, const char *name)
{
    if (ownership->role.sole_peer != NULL)
        return false;
    if (is_named(name, ownership->role.followed_site))
        return true;
    if (newsfeeds_find(ownership->newsfeeds, name) == NULL)
        return is_named(name, "innfeed!") || is_named(name, USUAL_FEED);
    return is_our_channel(ownership, name);
}

bool ownership_find(const struct ownership *ownership, const char *name, bool by_host,
                    const char **peer)
{
    *peer = find_peer(ownership, name, by_host);
    if (ownership->role.owns_aliases && is_named(name, ownership->role.aliases[1]))
        return true;
    if (site_map_is_foreign(ownership->map, name))
        return false;
    return *peer != NULL ? !site_map_is_foreign(ownership->map, *peer)
                         : is_our_funnel(ownership, name);
}

bool ownership_is_foreign(const struct ownership *ownership, const char *peer)
{
    return site_map_is_foreign(ownership->map, peer);
}

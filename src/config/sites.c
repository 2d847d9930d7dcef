#include "outfeed/config/sites.h"

#include "outfeed/base/file.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/inn/inn.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

struct site_map {
    const struct newsfeeds *newsfeeds;
    bool *is_ours;        /* for each site */
    struct table foreign; /* names that point into the sites */
};

struct newsfeeds *sites_load(void)
{
    char *path = inn()->present ? path_join(inn()->pathetc, "newsfeeds") : NULL;
    struct newsfeeds *newsfeeds =
        newsfeeds_load(path != NULL && access(path, F_OK) == 0 ? path : "/dev/null");
    free(path);
    return newsfeeds;
}

static struct span last_component(struct span word)
{
    const char *slash = memrchr(word.data, '/', word.length);
    return slash != NULL ? span_after(word, (size_t)(slash - word.data) + 1) : word;
}

static bool is_wrapper(struct span name)
{
    return span_place_among(name,
                            "env exec nice ionice chrt taskset nohup setsid stdbuf sh bash sudo "
                            "numactl prlimit strace valgrind") >= 0 ||
           memchr(name.data, '=', name.length) != NULL;
}

static bool is_named(struct span word, const char *program)
{
    struct span name = last_component(word);
    if (span_starts(span_of(program), LINK_PROGRAM))
        return span_starts(name, LINK_PROGRAM);
    return span_is(name, program) ||
           (strcmp(program, "innfeed") == 0 && span_is(name, "startinnfeed"));
}

static bool is_feeder(struct span word)
{
    return is_named(word, "outfeed") || is_named(word, "innfeed") || is_named(word, LINK_PROGRAM);
}

/* It is the first word, unless that is such as env, nice or a script, and a feeder follows. */
struct span sites_program(const struct site *site, struct span *arguments)
{
    *arguments = span_of(site->type != 'm' && site->type != 'l' &&
                                 (site->type != 'f' || site->parameter[0] == '/')
                             ? site->parameter
                             : "");
    struct span first = span_word(arguments), rest = *arguments;
    for (struct span word; !is_feeder(first) && (word = span_word(&rest)).length > 0;) {
        if (is_feeder(word) &&
            (is_wrapper(last_component(first)) || is_wrapper(first) || word.data[0] == '/')) {
            *arguments = rest;
            return word;
        }
    }
    return first;
}

bool sites_runs(const struct site *site, const char *program, struct span *arguments)
{
    return is_named(sites_program(site, arguments), program);
}

bool sites_have_same_words(struct span a, struct span b)
{
    for (;;) {
        struct span word = span_word(&a), other = span_word(&b);
        if (word.length != other.length || memcmp(word.data, other.data, word.length) != 0)
            return false;
        if (word.length == 0)
            return true;
    }
}

static bool runs_as(const struct site *site, const struct role *role)
{
    struct span arguments;
    return span_is(last_component(sites_program(site, &arguments)), role->program);
}

struct span sites_link_host(struct span argument)
{
    struct span rest = argument, host = span_cut(&rest, ':');
    return rest.length > 0 && memchr(rest.data, ':', rest.length) == NULL && host.length > 0
               ? host
               : argument;
}

static bool leads_to_outfeed(const struct role *role, const struct site *target)
{
    struct span arguments;
    if (target == NULL ||
        (role->followed_site != NULL && strcasecmp(target->name, role->followed_site) == 0))
        return true;
    if (target->type == 'l')
        return role->follows_log;
    if (target->type != 'f')
        return sites_runs(target, role->program, &arguments) ||
               sites_runs(target, "outfeed", &arguments);
    char *path = sites_file(target, target->name);
    bool followed = role->followed_path != NULL && strcmp(path, role->followed_path) == 0;
    free(path);
    return followed;
}

/* The host, in a command such as nntplink's. "" if the command has no arguments. */
static const char *last_argument(const struct site *site)
{
    const char *blank = strrchr(site->parameter, ' ');
    return blank != NULL ? blank + 1 : "";
}

static bool feeds_only_strangers(const struct newsfeeds *newsfeeds, const struct site *channel,
                                 bool (*is_peer)(const void *owner, const char *name),
                                 const void *owner)
{
    bool feeds_any = false;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        const struct site *site = &newsfeeds->sites[i];
        if (site->type != 'm' || strcasecmp(site->parameter, channel->name) != 0)
            continue;
        if (is_peer(owner, site->name))
            return false;
        feeds_any = true;
    }
    return feeds_any;
}

static void add_foreign(struct site_map *map, const char *name)
{
    if (name[0] != '\0' && !site_map_is_foreign(map, name))
        table_add(&map->foreign, name, map);
}

struct site_map *site_map_new(const struct newsfeeds *newsfeeds, const struct role *role,
                              bool (*is_peer)(const void *owner, const char *name),
                              const void *owner)
{
    struct site_map *map = memory_zeroed(sizeof *map);
    *map = (struct site_map){newsfeeds, memory_zeroed(newsfeeds->site_count * sizeof(bool))};
    size_t runners = 0, last_runner = 0;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        const struct site *site = &newsfeeds->sites[i];
        struct span arguments;
        if (sites_runs(site, role->program, &arguments)) {
            map->is_ours[i] = role->on_channel && site_is_channel(site) && runs_as(site, role) &&
                              sites_have_same_words(arguments, span_of(role->arguments));
            runners++;
            last_runner = i;
        }
        if (!leads_to_outfeed(role, newsfeeds_target(newsfeeds, site))) {
            add_foreign(map, site->name);
            add_foreign(map, last_argument(site));
            add_foreign(map, site->type == 'f' ? path_name(site->parameter) : "");
        }
    }

    /* A shell may have changed the words. Then it is ours if it could be nobody else's. */
    if (runners == 1 && role->on_channel && role->sole_peer == NULL &&
        site_is_channel(&newsfeeds->sites[last_runner]) &&
        !feeds_only_strangers(newsfeeds, &newsfeeds->sites[last_runner], is_peer, owner))
        map->is_ours[last_runner] = true;
    return map;
}

void site_map_free(struct site_map *map)
{
    if (map == NULL)
        return;
    table_free(&map->foreign);
    free(map->is_ours);
    free(map);
}

bool site_map_is_our_channel(const struct site_map *map, const struct site *site)
{
    return map->is_ours[site - map->newsfeeds->sites];
}

bool site_map_is_foreign(const struct site_map *map, const char *name)
{
    return table_find(&map->foreign, span_of(name)) != NULL;
}

char *sites_name_later_link(const struct role *role)
{
    struct newsfeeds *newsfeeds = sites_load();
    char *name = NULL;
    bool is_later = false;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        const struct site *site = &newsfeeds->sites[i];
        struct span arguments;
        if (!sites_runs(site, role->program, &arguments) ||
            !span_is_nocase(sites_link_host(span_of(last_argument(site))), role->sole_peer))
            continue;
        if (runs_as(site, role) && sites_have_same_words(arguments, span_of(role->arguments))) {
            name = is_later && peer_name_is_valid(span_of(site->name)) ? memory_string(site->name)
                                                                       : NULL;
            break;
        }
        is_later = true;
    }
    newsfeeds_free(newsfeeds);
    return name;
}

static bool mentions_host(const struct site *site, const char *host)
{
    for (struct span rest = span_of(site->exclusions); rest.length > 0;) {
        if (span_is_nocase(span_trim(span_cut(&rest, ',')), host))
            return true;
    }
    return span_is_nocase(sites_link_host(span_of(last_argument(site))), host) ||
           strcasecmp(site->parameter, host) == 0;
}

const struct site *sites_find_host(const struct newsfeeds *newsfeeds, const char *host)
{
    const struct site *found = newsfeeds_find(newsfeeds, host);
    for (size_t i = 0; found == NULL && i < newsfeeds->site_count; i++) {
        if (mentions_host(&newsfeeds->sites[i], host))
            found = &newsfeeds->sites[i];
    }
    return found;
}

char *sites_file(const struct site *site, const char *name)
{
    if (site != NULL && site->type == 'f' && site->parameter[0] != '\0')
        name = site->parameter;
    else if (site != NULL)
        name = site->type != 'f' && site->spool != NULL ? site->spool : site->name;
    return path_join(inn()->pathoutgoing, name);
}

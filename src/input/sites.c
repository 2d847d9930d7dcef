#include "outfeed/input/sites.h"

#include "outfeed/base/file.h"
#include "outfeed/base/task.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/inn/inn.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

struct flush {
    char *site;
    int result;
    void (*done)(void *owner, int result);
    void *owner;
};

static struct task_lane *flush_lane;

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

/* The program need not be the first word: it may be run through env or nice. */
bool sites_runs(const struct site *site, const char *program, struct span *arguments)
{
    *arguments = span_of(site->parameter);
    for (struct span word; (word = span_word(arguments)).length > 0;) {
        if (span_is(last_component(word), program))
            return site->type != 'm' && site->type != 'l' &&
                   (site->type != 'f' || word.data[0] == '/');
    }
    return false;
}

static bool has_same_words(struct span a, struct span b)
{
    for (;;) {
        struct span word = span_word(&a), other = span_word(&b);
        if (word.length != other.length || memcmp(word.data, other.data, word.length) != 0)
            return false;
        if (word.length == 0)
            return true;
    }
}

static bool feeds_only_strangers(const struct newsfeeds *newsfeeds, const struct settings *settings,
                                 const struct site *channel)
{
    bool feeds_any = false;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        const struct site *site = &newsfeeds->sites[i];
        if (site->type != 'm' || strcasecmp(site->parameter, channel->name) != 0)
            continue;
        if (settings_find_peer(settings, site->name) != NULL)
            return false;
        feeds_any = true;
    }
    return feeds_any;
}

bool sites_is_our_channel(const struct newsfeeds *newsfeeds, const struct role *role,
                          const struct settings *settings, const struct site *site)
{
    struct span arguments;
    if (!role->on_channel || site->type != 'c' || !sites_runs(site, role->program, &arguments))
        return false;
    if (has_same_words(arguments, span_of(role->arguments)))
        return true;

    /* A shell may have changed the words. Then it is ours if it could be nobody else's. */
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        if (&newsfeeds->sites[i] != site &&
            sites_runs(&newsfeeds->sites[i], role->program, &arguments))
            return false;
    }
    return role->sole_peer == NULL && !feeds_only_strangers(newsfeeds, settings, site);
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

static bool ends_with_word(const char *command, const char *word)
{
    const char *blank = strrchr(command, ' ');
    return blank != NULL && strcasecmp(blank + 1, word) == 0;
}

bool sites_is_foreign(const struct newsfeeds *newsfeeds, const struct role *role, const char *name)
{
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        const struct site *site = &newsfeeds->sites[i];
        bool concerned = strcasecmp(site->name, name) == 0 ||
                         ends_with_word(site->parameter, name) ||
                         (site->type == 'f' && strcmp(path_name(site->parameter), name) == 0);
        if (concerned && !leads_to_outfeed(role, newsfeeds_target(newsfeeds, site)))
            return true;
    }
    return false;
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
            !ends_with_word(site->parameter, role->sole_peer))
            continue;
        if (has_same_words(arguments, span_of(role->arguments))) {
            name = is_later && peer_name_is_valid(span_of(site->name)) ? memory_string(site->name)
                                                                       : NULL;
            break;
        }
        is_later = true;
    }
    newsfeeds_free(newsfeeds);
    return name;
}

char *sites_file(const struct site *site, const char *name)
{
    if (site != NULL && site->type == 'f' && site->parameter[0] != '\0')
        name = site->parameter;
    else if (site != NULL)
        name = site->type != 'f' && site->spool != NULL ? site->spool : site->name;
    return path_join(inn()->pathoutgoing, name);
}

static void run_flush(void *argument)
{
    struct flush *flush = argument;
    flush->result = inn_flush_site(flush->site);
}

static void end_flush(void *argument)
{
    struct flush *flush = argument;
    if (flush->done != NULL)
        flush->done(flush->owner, flush->result);
    free(flush->site);
    free(flush);
}

void sites_flush(const char *name, void (*done)(void *owner, int result), void *owner)
{
    struct flush *flush = memory_zeroed(sizeof *flush);
    *flush = (struct flush){memory_string(name), 0, done, owner};
    if (flush_lane == NULL)
        flush_lane = task_lane_new(1);
    task_start(flush_lane, run_flush, end_flush, flush);
}

bool sites_flush_ours(const struct role *role, const struct settings *settings)
{
    struct newsfeeds *newsfeeds = sites_load();
    bool found = false;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        if (sites_is_our_channel(newsfeeds, role, settings, &newsfeeds->sites[i])) {
            sites_flush(newsfeeds->sites[i].name, NULL, NULL);
            found = true;
        }
    }
    newsfeeds_free(newsfeeds);
    return found;
}

void sites_finish(void)
{
    task_lane_free(flush_lane);
    flush_lane = NULL;
}

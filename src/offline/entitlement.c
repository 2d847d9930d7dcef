#include "outfeed/offline/entitlement.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"
#include "outfeed/inn/pattern.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

struct site_entry {
    char *name;
    struct subscription subscription;
};

static void free_entry(struct site_entry *entry)
{
    subscription_free(&entry->subscription);
    free(entry->name);
    free(entry);
}

void entitlement_free(struct entitlement *entitlement)
{
    while (entitlement->entries.count > 0)
        free_entry(pointers_pop(&entitlement->entries));
    ring_free(&entitlement->entries);
    subscription_free(&entitlement->narrowing);
    active_free(&entitlement->active);
    pointers_free(&entitlement->notes);
    text_free(&entitlement->error);
}

static void add_note(struct entitlement *entitlement, char *note)
{
    pointers_push(&entitlement->notes, note);
}

/* The names by which newsfeeds may know the peer. Any but the first may be NULL. */
struct names {
    const char *of[4];
};

static struct names names_of(const char *peer, const struct role *role, const char *site,
                             const struct newsfeeds *newsfeeds)
{
    if (role->sole_peer != NULL) {
        const struct site *by_host = site == NULL ? sites_find_host(newsfeeds, peer) : NULL;
        return (struct names){
            {peer, by_host != NULL ? by_host->name : site, role->aliases[0], role->aliases[1]}};
    }
    bool is_default = role->default_peer != NULL && strcasecmp(role->default_peer, peer) == 0;
    return (struct names){{peer, is_default ? site : NULL, is_default ? role->aliases[0] : NULL}};
}

static bool is_among(const struct names *names, const char *name)
{
    for (size_t i = 0; i < COUNT_OF(names->of); i++) {
        if (names->of[i] != NULL && strcasecmp(names->of[i], name) == 0)
            return true;
    }
    return false;
}

/* The peer also gets what is funnelled into its entry, unless the lines there name their sites. */
static bool leads_to_peer(const struct newsfeeds *newsfeeds, const struct site *site,
                          const struct names *names)
{
    const struct site *target = newsfeeds_target(newsfeeds, site);
    return is_among(names, site->name) ||
           (target != NULL && is_among(names, target->name) && strchr(target->items, '*') == NULL);
}

static void add_entry(struct entitlement *entitlement, const char *path, const struct site *site)
{
    struct site_entry *entry = memory_zeroed(sizeof *entry);
    struct text flag = {0};
    entry->name = memory_string(site->name);
    if (!subscription_of_site(&entry->subscription, site, &flag) && entitlement->error.length == 0)
        text_format(&entitlement->error,
                    "%s:%d: site %s has the flag %.40s, which outfeed does not know", path,
                    site->line, site->name, flag.data);
    text_free(&flag);

    if (subscription_takes_no_group(&entry->subscription)) {
        free_entry(entry);
        return;
    }
    pointers_push(&entitlement->entries, entry);
    if (routing_doubt(&entry->subscription) != NULL)
        add_note(entitlement,
                 memory_format("%s:%d: %s", path, site->line, routing_doubt(&entry->subscription)));
}

bool entitlement_read_newsfeeds(struct entitlement *entitlement, const char *peer,
                                const struct role *role, const char *site)
{
    struct newsfeeds *newsfeeds = sites_load();
    struct names names = names_of(peer, role, site, newsfeeds);
    bool is_listed = false;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        if (leads_to_peer(newsfeeds, &newsfeeds->sites[i], &names)) {
            is_listed = true;
            add_entry(entitlement, newsfeeds->path, &newsfeeds->sites[i]);
        }
    }

    char *error = report_first_error(&newsfeeds->report);
    if (error != NULL)
        text_add_string(&entitlement->error, error);
    for (size_t i = 0; i < newsfeeds->broken.count && entitlement->error.length == 0; i++) {
        const char *name = pointers_at(&newsfeeds->broken, i);
        if (is_among(&names, name) || strcmp(name, "ME") == 0 || name[0] == '$')
            text_format(&entitlement->error, "%s: the entry %.60s cannot be read; see outfeed -C",
                        newsfeeds->path, name);
    }
    if (entitlement->entries.count == 0)
        add_note(entitlement,
                 memory_format(
                     is_listed
                         ? "the entry for %s in newsfeeds takes no group, so --groups alone decides"
                         : "newsfeeds has no entry for %s, so --groups alone decides",
                     peer));
    free(error);
    newsfeeds_free(newsfeeds);
    return entitlement->error.length == 0;
}

bool entitlement_narrow(struct entitlement *entitlement, const char *groups)
{
    const char *fault = subscription_of_text(&entitlement->narrowing, groups);
    if (fault != NULL)
        text_format(&entitlement->error, "--groups %.60s: %s", groups, fault);
    return fault == NULL;
}

static bool matches_any(const struct active *active, const char *pattern)
{
    for (size_t i = 0; i < active->count; i++) {
        if (pattern_matches(pattern, active->groups[i].name))
            return true;
    }
    return false;
}

bool entitlement_prepare(struct entitlement *entitlement)
{
    const struct ring *typed = &entitlement->narrowing.patterns;
    if (entitlement->entries.count == 0 && typed->count == 0)
        return true;

    char *path = path_join(inn()->pathdb, "active");
    int result = active_load(&entitlement->active, path);
    if (result < 0)
        text_format(&entitlement->error, "cannot read %s: %s", path, strerror(-result));
    free(path);

    for (size_t i = 0; result == 0 && i < typed->count; i++) {
        const char *pattern = pointers_at(typed, i);
        if (!matches_any(&entitlement->active, pattern + strspn(pattern, "!@")))
            add_note(entitlement,
                     memory_format("%.60s in --groups matches no group of this server", pattern));
    }
    return result == 0;
}

/* Of several entries, one that takes the article's groups gives the better reason. */
enum omission entitlement_judge(const struct entitlement *entitlement, struct span article)
{
    enum omission omission = entitlement->entries.count > 0 ? OMITTED_FOR_GROUPS : OMITTED_NOT;
    for (size_t i = 0; i < entitlement->entries.count && omission != OMITTED_NOT; i++) {
        const struct site_entry *entry = pointers_at(&entitlement->entries, i);
        enum omission own =
            routing_judge(&entry->subscription, entry->name, &entitlement->active, article);
        omission = own == OMITTED_NOT || omission == OMITTED_FOR_GROUPS ? own : omission;
    }
    if (omission == OMITTED_NOT && entitlement->narrowing.patterns.count > 0 &&
        routing_judge(&entitlement->narrowing, "", &entitlement->active, article) != OMITTED_NOT)
        return OMITTED_BY_OPTION;
    return omission;
}

/* What `outfeed -C` says about newsfeeds. */
#include "outfeed/input/sites.h"

#include "outfeed/base/file.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

struct check {
    const struct newsfeeds *newsfeeds;
    const struct role *role;
    const struct settings *settings;
    const char *program; /* whose entries count: innfeed's, on a server that has yet to switch */
    struct report *report;
};

/* A command without -c reads one of the default files. */
static bool reads_our_config(const struct role *role, struct span arguments)
{
    const char *ours = role->config != NULL ? path_name(role->config) : "";
    for (struct span word; (word = span_word(&arguments)).length > 0;) {
        struct span file = {0};
        if (span_is(word, "-c") || span_is(word, "--config"))
            file = span_word(&arguments);
        else if (span_starts(word, "--config="))
            file = span_after(word, strlen("--config="));
        else if (span_starts(word, "-c"))
            file = span_after(word, 2);
        else
            continue;
        char *path = memory_substring(file.data, file.length);
        bool same = strcmp(path_name(path), ours) == 0;
        free(path);
        return same;
    }
    return true;
}

static bool is_followed(const struct check *check, const struct site *site)
{
    struct span arguments;
    if (check->role->followed_site != NULL)
        return strcasecmp(site->name, check->role->followed_site) == 0;
    return strncasecmp(site->name, "outfeed", strlen("outfeed")) == 0 && site->type == 'f' &&
           !sites_runs(site, "outfeed", &arguments);
}

static bool is_our_input(const struct check *check, const struct site *site)
{
    struct span arguments;
    if (site == NULL)
        return false;
    return is_followed(check, site) ||
           (check->role->followed_site == NULL && sites_runs(site, check->program, &arguments) &&
            reads_our_config(check->role, arguments));
}

static void check_input(const struct check *check, const struct site *site, const char *place)
{
    bool followed = is_followed(check, site);
    bool names_peers = strcmp(site->items, "nm*") == 0 || strcmp(site->items, "fm*") == 0;
    bool is_batch = followed && settings_find_peer(check->settings, site->name) != NULL &&
                    strchr("nf", site->items[0]) != NULL;
    if (site->type != (followed ? 'f' : 'c'))
        report_error(check->report, place, "site %s has T%c; expected %s", site->name, site->type,
                     followed ? "Tf, for a file that is followed" : "Tc, for a channel");
    if (!names_peers && !is_batch)
        report_error(check->report, place, "site %s has W%s; expected Wnm*", site->name,
                     site->items);
}

static void check_site(const struct check *check, const struct site *site, const char *place)
{
    bool aims_at_us = is_our_input(check, newsfeeds_find(check->newsfeeds, site->parameter));
    if (is_our_input(check, site))
        check_input(check, site, place);
    else if (aims_at_us && site->type != 'm')
        report_error(check->report, place, "site %s has T%c; expected Tm, to funnel it into %s",
                     site->name, site->type, site->parameter);
    else if (aims_at_us && !check->settings->dynamic_peers &&
             !settings_find_peer(check->settings, site->name))
        report_warning(
            check->report, place,
            "site %s is funnelled to %s but has no peer entry; its articles are only kept",
            site->name, site->parameter);
}

static bool is_fed(const struct check *check, const char *peer)
{
    for (size_t i = 0; i < check->newsfeeds->site_count; i++) {
        const struct site *site = &check->newsfeeds->sites[i];
        if (strcasecmp(site->name, peer) == 0 &&
            (check->role->follows_log ||
             is_our_input(check, newsfeeds_target(check->newsfeeds, site))))
            return true;
    }
    return false;
}

void sites_check(const struct newsfeeds *newsfeeds, const struct role *role,
                 const struct settings *settings, struct report *report)
{
    struct check check = {newsfeeds, role, settings, "innfeed", report};
    struct span arguments;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        if (sites_runs(&newsfeeds->sites[i], "outfeed", &arguments))
            check.program = "outfeed";
    }
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        char *place = memory_format("%s:%d", newsfeeds->path, newsfeeds->sites[i].line);
        check_site(&check, &newsfeeds->sites[i], place);
        free(place);
    }
    if (role->followed_site != NULL && newsfeeds_find(newsfeeds, role->followed_site) == NULL)
        report_warning(report, newsfeeds->path, "there is no site %s to follow",
                       role->followed_site);
    for (size_t i = 0; i < settings->peer_count; i++) {
        if (!is_fed(&check, settings->peers[i]->name))
            report_warning(report, newsfeeds->path, "no site feeds peer %s to outfeed",
                           settings->peers[i]->name);
    }
}

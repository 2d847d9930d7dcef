#include "outfeed/cmd/check_newsfeeds.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

/* What one entry of newsfeeds is to this configuration. */
struct part {
    bool is_input;        /* of an outfeed that reads this configuration */
    bool takes_all;       /* with -y */
    bool takes_our_peers; /* some are funnelled into it */
    char *sole_peer;
};

struct check {
    const struct newsfeeds *newsfeeds;
    const struct setup *setup;
    struct report *report;
    struct part *parts;    /* one for each site */
    char *place;           /* of the site being checked */
    struct table commands; /* of channels, to the first site that has each */
};

static const struct part *part_of(const struct check *check, const struct site *site)
{
    static const struct part none;
    return site != NULL ? &check->parts[site - check->newsfeeds->sites] : &none;
}

static bool is_peer(const struct check *check, const char *name)
{
    return settings_find_peer(check->setup->settings, name) != NULL;
}

static void check_flags(const struct check *check, const struct site *site, char type,
                        bool names_peers)
{
    const char *items = site->items;
    if (site->type != type && !(type == 'c' && site_is_channel(site)))
        report_error(check->report, check->place, "site %s has T%c; expected %s", site->name,
                     site->type,
                     type == 'f' ? "Tf, for a file that is followed" : "Tc, for a channel");
    bool suits_funnel = strcmp(items, "nm*") == 0 || strcmp(items, "fm*") == 0;
    bool suits_batch = strpbrk(items, "nf") != NULL && items[strspn(items, "nfmbt*")] == '\0';
    if (!(names_peers ? suits_funnel : suits_batch))
        report_error(check->report, check->place, "site %s has W%s; expected %s", site->name, items,
                     names_peers ? "Wnm*" : "Wnm");
}

/* With no word of which site is followed, it is any file that our peers are funnelled into. */
static bool is_followed(const struct check *check, const struct site *site)
{
    if (check->setup->role.followed_site != NULL)
        return strcasecmp(site->name, check->setup->role.followed_site) == 0;
    return site->type == 'f' &&
           (part_of(check, site)->takes_our_peers || strcasecmp(site->name, USUAL_FEED) == 0);
}

static bool reads_our_config(const struct check *check, const struct options *options)
{
    char *theirs = setup_find_config(options);
    const char *ours = check->setup->config;
    bool same = theirs != NULL && ours != NULL && strcmp(path_name(theirs), path_name(ours)) == 0;
    free(theirs);
    return same;
}

static void check_command(struct check *check, const struct site *site,
                          const struct options *options, struct part *part)
{
    const char *peer = options->host != NULL ? options->host : options->peer;
    if (options->fault.length > 0)
        report_error(check->report, check->place, "site %s: %s", site->name, options->fault.data);
    else if (options->input != INPUT_STDIN || options->action != ACTION_FEED)
        report_error(check->report, check->place,
                     "site %s: with these options it does not read the channel", site->name);
    check_flags(check, site, 'c', peer == NULL);
    *part = (struct part){reads_our_config(check, options),
                          options_override(options, "dynamic-peers") != NULL,
                          .sole_peer = options->peer != NULL ? memory_string(options->peer) : NULL};
}

/* Returns whether the entry runs that program. */
static bool check_program(struct check *check, const struct site *site, const char *program,
                          struct part *part)
{
    struct span rest;
    if (!sites_runs(site, program, &rest))
        return false;
    struct options options;
    options_parse_text(&options, span_of(program), rest);
    if (strpbrk(site->parameter, "\"'\\$;|&<>") != NULL) { /* only a shell could tell the words */
        text_clear(&options.fault);
        options.input = INPUT_STDIN;
    }
    check_command(check, site, &options, part);
    options_free(&options);

    return true;
}

static void check_twins(struct check *check, const struct site *site)
{
    const char *twin = table_find(&check->commands, span_of(site->parameter));
    if (twin != NULL)
        report_warning(check->report, check->place,
                       "site %s has the same command as %s; give each an --instance", site->name,
                       twin);
    else if (site_is_channel(site))
        table_add(&check->commands, site->parameter, site->name);
}

/* innd looks for a program in pathbin, unless it is given the whole path. */
static void check_program_is_there(const struct check *check, const struct site *site)
{
    struct span rest, word = sites_program(site, &rest);
    char *name = memory_substring(word.data, word.length),
         *path = path_join(inn()->programs.directory, name);
    bool is_known =
        (word.data == site->parameter || name[0] == '/') && strpbrk(name, "\"'\\$;|&<>") == NULL;
    if (is_known && access(path, X_OK) < 0)
        report_error(check->report, check->place, "site %s: cannot run %s: %m", site->name, path);
    free(path);
    free(name);
}

/* innfeed's entries count too, on a server that has yet to switch. */
static void check_input(struct check *check, const struct site *site)
{
    struct part *part = &check->parts[site - check->newsfeeds->sites];
    struct span rest;
    if (site_is_channel(site) && (part->takes_our_peers || sites_runs(site, "outfeed", &rest) ||
                                  sites_runs(site, LINK_PROGRAM, &rest)))
        check_program_is_there(check, site);
    if (is_followed(check, site)) {
        bool is_batch = is_peer(check, site->name) && strchr(site->items, '*') == NULL;
        *part = (struct part){true, .sole_peer = is_batch ? memory_string(site->name) : NULL};
        check_flags(check, site, 'f', !is_batch);
    } else if (check_program(check, site, "outfeed", part)) {
        check_twins(check, site);
    } else if (!check_program(check, site, LINK_PROGRAM, part) &&
               check_program(check, site, "innfeed", part)) {
        part->is_input |= strcmp(path_name(check->setup->config ? check->setup->config : ""),
                                 "innfeed.conf") == 0 &&
                          strstr(site->parameter, " -c") == NULL;
    }
}

static void check_funnel(struct check *check, const struct site *site)
{
    const struct site *target = newsfeeds_find(check->newsfeeds, site->parameter);
    const struct part *into = part_of(check, target);
    if (site->type == 'm' && target == NULL && is_peer(check, site->name))
        report_error(check->report, check->place,
                     "site %s is funnelled to %s, and there is no such site", site->name,
                     site->parameter);
    else if (into->is_input && site->type != 'm' && site != target)
        report_error(check->report, check->place,
                     "site %s has T%c; expected Tm, to funnel it into %s", site->name, site->type,
                     site->parameter);
    else if (into->is_input && site->type == 'm' && !into->takes_all &&
             !check->setup->settings->dynamic_peers && !is_peer(check, site->name))
        report_warning(
            check->report, check->place,
            "site %s is funnelled to %s but has no peer entry; its articles are only kept",
            site->name, site->parameter);
}

/* By its hops, or by its originator. */
static bool takes_only_local_posts(const struct site *site)
{
    for (struct span rest = span_of(site->flags); rest.length > 0;) {
        struct span flag = span_trim(span_cut(&rest, ','));
        if (span_is(flag, "H2") || span_starts(flag, "O"))
            return true;
    }
    return false;
}

static void check_posting(struct check *check, const struct site *site)
{
    const struct part *part = part_of(check, site);
    const struct peer_settings *peer = settings_find_peer(
        check->setup->settings, part->sole_peer != NULL ? part->sole_peer : site->name);
    if (peer != NULL && peer->post && !takes_only_local_posts(site))
        report_warning(check->report, check->place,
                       "site %s is fed by POST, and other people's articles would be "
                       "dropped; " POST_ENTRY_ADVICE,
                       site->name);
}

static void find_funnels(struct check *check)
{
    const struct newsfeeds *newsfeeds = check->newsfeeds;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        const struct site *site = &newsfeeds->sites[i], *target = newsfeeds_target(newsfeeds, site);
        if (site->type == 'm' && target != NULL && is_peer(check, site->name))
            check->parts[target - newsfeeds->sites].takes_our_peers = true;
    }
}

static void check_peers_are_fed(const struct check *check)
{
    const struct newsfeeds *newsfeeds = check->newsfeeds;
    const struct settings *settings = check->setup->settings;
    struct table fed = {0};
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        const struct site *site = &newsfeeds->sites[i];
        const struct part *part = part_of(check, newsfeeds_target(newsfeeds, site));
        char *name = part->sole_peer != NULL ? part->sole_peer : site->name;
        if ((part->is_input || check->setup->role.follows_log) &&
            table_find(&fed, span_of(name)) == NULL)
            table_add(&fed, name, name);
    }
    for (size_t i = 0; i < settings->peer_count; i++) {
        if (table_find(&fed, span_of(settings->peers[i]->name)) == NULL)
            report_warning(check->report, newsfeeds->path, "no site feeds peer %s to outfeed",
                           settings->peers[i]->name);
    }
    table_free(&fed);
}

static void visit_sites(struct check *check,
                        void (*visit)(struct check *check, const struct site *site))
{
    const struct newsfeeds *newsfeeds = check->newsfeeds;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        check->place = memory_format("%s:%d", newsfeeds->path, newsfeeds->sites[i].line);
        visit(check, &newsfeeds->sites[i]);
        free(check->place);
    }
}

void check_newsfeeds(const struct newsfeeds *newsfeeds, const struct setup *setup,
                     struct report *report)
{
    struct check check = {newsfeeds, setup, report,
                          memory_zeroed(newsfeeds->site_count * sizeof(struct part)),
                          .commands.minds_case = true};
    find_funnels(&check);
    visit_sites(&check, check_input);
    visit_sites(&check, check_funnel);
    visit_sites(&check, check_posting);
    const char *followed = setup->role.followed_site;
    if (followed != NULL && newsfeeds_find(newsfeeds, followed) == NULL)
        report_warning(report, newsfeeds->path, "there is no site %s to follow", followed);
    if (setup->role.sole_peer == NULL)
        check_peers_are_fed(&check);
    table_free(&check.commands);
    for (size_t i = 0; i < newsfeeds->site_count; i++)
        free(check.parts[i].sole_peer);
    free(check.parts);
}

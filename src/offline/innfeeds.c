#include "outfeed/offline/innfeeds.h"

#include "outfeed/base/file.h"
#include "outfeed/instance/setup.h"

#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

struct innfeed {
    const struct site *site;
    struct options options;
    struct setup *setup;
};

static void free_innfeed(struct innfeed *innfeed)
{
    setup_free(innfeed->setup);
    options_free(&innfeed->options);
    free(innfeed);
}

/* outfeed has all of innfeed's flags. An innfeed that has no configuration feeds nobody. */
static bool add_innfeed(struct innfeeds *innfeeds, const struct site *site, struct span arguments,
                        struct text *error)
{
    struct innfeed *innfeed = memory_zeroed(sizeof *innfeed);
    innfeed->site = site;
    options_parse_text(&innfeed->options, span_of("innfeed"), arguments);
    if (innfeed->options.config == NULL)
        innfeed->options.config = "innfeed.conf";
    const struct setup *setup = innfeed->setup = setup_load(&innfeed->options);
    if (access(setup->config, F_OK) < 0) {
        free_innfeed(innfeed);
        return true;
    }

    pointers_push(&innfeeds->all, innfeed);
    pointers_push(&innfeeds->directories, setup->backlog_directory);
    char *cause = setup->settings->backlog_directory_in_doubt
                      ? report_first_error(&setup->settings->report)
                      : NULL;
    if (cause != NULL)
        text_format(error, "cannot tell the backlog directory of site %s: %s", site->name, cause);
    free(cause);
    return error->length == 0;
}

bool innfeeds_load(struct innfeeds *innfeeds, struct text *error)
{
    innfeeds->newsfeeds = sites_load();
    for (size_t i = 0; i < innfeeds->newsfeeds->site_count; i++) {
        const struct site *site = &innfeeds->newsfeeds->sites[i];
        struct span arguments;
        if (site_is_channel(site) && sites_runs(site, "innfeed", &arguments) &&
            !add_innfeed(innfeeds, site, arguments, error))
            return false;
    }
    return true;
}

void innfeeds_free(struct innfeeds *innfeeds)
{
    while (innfeeds->all.count > 0)
        free_innfeed(pointers_pop(&innfeeds->all));
    ring_free(&innfeeds->all);
    ring_free(&innfeeds->directories);
    newsfeeds_free(innfeeds->newsfeeds);
}

static bool is_funnelled(const struct newsfeeds *newsfeeds, const char *peer,
                         const struct site *into)
{
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        const struct site *site = &newsfeeds->sites[i];
        if (strcasecmp(site->name, peer) == 0 && newsfeeds_target(newsfeeds, site) == into)
            return true;
    }
    return false;
}

/* What newsfeeds says counts for most, then the configuration, and then the directory. */
const char *innfeeds_choose(const struct innfeeds *innfeeds, const char *peer, const char *usual,
                            const char **spelling)
{
    const char *directory = NULL;
    int best = 1;
    for (size_t i = 0; i < innfeeds->all.count; i++) {
        const struct innfeed *innfeed = pointers_at(&innfeeds->all, i);
        const struct peer_settings *known = settings_find_peer(innfeed->setup->settings, peer);
        int score = 4 * is_funnelled(innfeeds->newsfeeds, peer, innfeed->site) +
                    2 * (known != NULL) + path_is_same(innfeed->setup->backlog_directory, usual);
        if (score <= best)
            continue;
        best = score;
        directory = innfeed->setup->backlog_directory;
        *spelling = known != NULL ? known->name : *spelling;
    }
    return directory;
}

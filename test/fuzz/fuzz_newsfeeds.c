#include "fuzz.h"

#include "outfeed/cmd/check_newsfeeds.h"

static bool is_peer(const void *settings, const char *name)
{
    return settings_find_peer(settings, name) != NULL;
}

void fuzz(struct span input)
{
    fuzz_put_file("newsfeeds", input);
    struct newsfeeds *newsfeeds = newsfeeds_load("newsfeeds");
    struct settings *settings = settings_load(NULL, NULL, 0);
    struct role role = {.program = "outfeed", .arguments = "-c conf", .on_channel = true};
    settings_add_peer(settings, "peer");

    check_newsfeeds(newsfeeds,
                    &(struct setup){.settings = settings, .config = (char *)"conf", .role = role},
                    &settings->report);
    struct site_map *map = site_map_new(newsfeeds, &role, is_peer, settings);
    site_map_is_foreign(map, "peer");
    site_map_free(map);
    fuzz_require_text(text_span(&settings->report.messages));
    fuzz_require_text(text_span(&newsfeeds->report.messages));
    settings_free(settings);
    newsfeeds_free(newsfeeds);
}

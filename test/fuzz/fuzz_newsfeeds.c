#include "fuzz.h"

#include "outfeed/cmd/check.h"

void fuzz(struct span input)
{
    fuzz_put_file("newsfeeds", input);
    struct newsfeeds *newsfeeds = newsfeeds_load("newsfeeds");
    struct settings *settings = settings_load(NULL, NULL, 0);
    struct role role = {"outfeed", "-c conf", .on_channel = true};
    settings_add_peer(settings, "peer");

    check_newsfeeds(newsfeeds, &(struct setup){settings, (char *)"conf", .role = role},
                    &settings->report);
    sites_is_foreign(newsfeeds, &role, "peer");
    for (size_t i = 0; i < newsfeeds->site_count; i++)
        sites_is_our_channel(newsfeeds, &role, settings, &newsfeeds->sites[i]);
    fuzz_require_text(text_span(&settings->report.messages));
    fuzz_require_text(text_span(&newsfeeds->report.messages));
    settings_free(settings);
    newsfeeds_free(newsfeeds);
}

#include "outfeed/input/flush.h"

#include "outfeed/base/task.h"
#include "outfeed/inn/inn.h"

#include <stdlib.h>

struct flush {
    char *site;
    int result;
    void (*done)(void *owner, int result);
    void *owner;
};

static struct task_lane *lane;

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

void flush_site(const char *name, void (*done)(void *owner, int result), void *owner)
{
    struct flush *flush = memory_zeroed(sizeof *flush);
    *flush = (struct flush){memory_string(name), 0, done, owner};
    if (lane == NULL)
        lane = task_lane_new(1);
    task_start(lane, run_flush, end_flush, flush);
}

static bool is_peer(const void *settings, const char *name)
{
    return settings_find_peer(settings, name) != NULL;
}

bool flush_our_channel(const struct role *role, const struct settings *settings)
{
    struct newsfeeds *newsfeeds = sites_load();
    struct site_map *map = site_map_new(newsfeeds, role, is_peer, settings);
    bool found = false;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        if (site_map_is_our_channel(map, &newsfeeds->sites[i])) {
            flush_site(newsfeeds->sites[i].name, NULL, NULL);
            found = true;
        }
    }
    site_map_free(map);
    newsfeeds_free(newsfeeds);
    return found;
}

void flush_finish_all(void)
{
    task_lane_free(lane);
    lane = NULL;
}

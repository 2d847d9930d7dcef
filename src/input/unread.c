#include "outfeed/input/unread.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/inn/inn.h"
#include "outfeed/input/follow.h"
#include "outfeed/input/reader.h"
#include "outfeed/input/sites.h"
#include "outfeed/queue/leftover.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

struct look {
    struct store *store;
    const struct settings *settings;
    const struct survey_visitor *visitor;
    struct newsfeeds *newsfeeds;
    struct role role;
};

static void visit_line(const struct look *look, struct span text, const char *peer, int64_t written)
{
    struct line line;
    if (peer != NULL ? !line_parse_batch(text, &line) : line_parse_channel(text, &line) != NULL)
        return;
    line.arrived = written;
    for (struct span names = peer != NULL ? span_of(peer) : line.peers, name;
         (name = span_word(&names)).length > 0;) {
        if (peer_name_is_valid(name))
            look->visitor->visit(look->visitor->owner, name, &line);
    }
}

/* With no peer, its lines name theirs. */
static void visit_file(const struct look *look, const char *path, const char *suffix,
                       const char *peer)
{
    struct reader reader;
    struct stat status;
    char *name = memory_format("%s%s", path, suffix);
    reader_init(&reader, look->store, (struct route){0}, path);
    if (reader_open(&reader, name) == 0 && fstat(reader.lines.fd, &status) == 0) {
        struct span text;
        for (enum line_status found; (found = lines_next(&reader.lines, &text)) < LINE_END;) {
            if (found == LINE_WHOLE)
                visit_line(look, text, peer, status.st_mtime * SECOND);
        }
    }
    reader_free(&reader);
    free(name);
}

static void visit_site(const struct look *look, const struct site *site)
{
    bool followed = site->type == 'f' && strcasecmp(site->name, look->role.followed_site) == 0;
    if (!followed && !sites_is_our_channel(look->newsfeeds, &look->role, look->settings, site))
        return;
    const char *suffixes[] = {FOLLOW_ASIDE_SUFFIX, LEFTOVER_TAKEN_SUFFIX, "", "/togo"};
    char *path = sites_file(site, site->name);
    for (size_t i = 0; i < COUNT_OF(suffixes); i++)
        visit_file(look, path, suffixes[i], strchr(site->items, '*') != NULL ? NULL : site->name);
    free(path);
}

static void visit_dropped(void *owner, const char *name)
{
    const struct look *look = owner;
    char *path = path_join(look->store->path, name);
    if (leftover_is_dropped_file(look->store->directory, name))
        visit_file(look, path, "", NULL);
    free(path);
}

static void visit_batch(void *owner, const char *name)
{
    const struct look *look = owner;
    struct span stem;
    if (newsfeeds_find(look->newsfeeds, name) != NULL ||
        (!leftover_match(name, LEFTOVER_CLOSED, &stem) &&
         !leftover_match(name, LEFTOVER_OPEN, &stem)))
        return;
    for (size_t i = 0; i < look->settings->peer_count; i++) {
        const struct peer_settings *peer = look->settings->peers[i];
        if ((span_is_nocase(stem, peer->name) || span_is_nocase(stem, peer->ip_name)) &&
            !sites_is_foreign(look->newsfeeds, &look->role, peer->name)) {
            char *path = path_join(inn()->pathoutgoing, name);
            visit_file(look, path, "", peer->name);
            free(path);
            return;
        }
    }
}

void unread_survey(struct store *store, const struct settings *settings, const char *instance,
                   const struct survey_visitor *visitor)
{
    struct look look = {store,
                        settings,
                        visitor,
                        sites_load(),
                        {"outfeed", "", .on_channel = instance == NULL,
                         .followed_site = instance ? instance : "outfeed!"}};
    file_list(store->directory, visit_dropped, &look);
    for (size_t i = 0; i < look.newsfeeds->site_count; i++)
        visit_site(&look, &look.newsfeeds->sites[i]);
    int outgoing =
        inn()->present ? open(inn()->pathoutgoing, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (outgoing >= 0) {
        file_list(outgoing, visit_batch, &look);
        close(outgoing);
    }
    newsfeeds_free(look.newsfeeds);
}

#include "outfeed/recover/finder.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/inn/inn.h"
#include "outfeed/peer/pause.h"
#include "outfeed/queue/backlog_files.h"
#include "outfeed/queue/journal.h"
#include "outfeed/queue/piece.h"
#include "outfeed/recover/leftover.h"
#include "outfeed/recover/ownership.h"
#include "outfeed/recover/strays.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct finder {
    char *directory;
    bool dynamic_peers, has_peers;
    struct ownership *ownership;
};

struct look {
    struct finder *finder;
    const struct role *role;
    struct findings *findings;
    int directory;
    struct ring others; /* the names in the backlog directory that are not outfeed's */
    const struct newsfeeds *newsfeeds;
    struct table feeds; /* by path */
};

struct finder *finder_new(const char *directory, const struct settings *settings,
                          const struct role *role)
{
    struct finder *finder = memory_zeroed(sizeof *finder);
    *finder = (struct finder){memory_string(directory), settings->dynamic_peers,
                              settings->peer_count > 0 || settings->dynamic_peers,
                              ownership_new(settings, role)};
    return finder;
}

void finder_free(struct finder *finder)
{
    if (finder == NULL)
        return;
    ownership_free(finder->ownership);
    free(finder->directory);
    free(finder);
}

static void add_batch(const struct look *look, const char *directory, const char *file_name,
                      const char *peer)
{
    char *path = path_join(directory, file_name);
    findings_add_batch(look->findings, path, peer);
    free(path);
}

/* ---- The backlog directory ---- */

static void sort_file(void *owner, const char *file_name)
{
    struct look *look = owner;
    struct span name;
    int64_t start;
    if (backlog_parse_name(file_name, &name) || pause_parse_name(file_name, &name))
        pointers_push(&look->findings->files, memory_string(file_name));
    else if (journal_parse_name(file_name, &name, &start))
        findings_add_journal_file(look->findings, name, start);
    else if (piece_order(file_name, look->role->sole_peer) != NULL)
        pointers_push(&look->findings->pieces, memory_string(file_name));
    else
        pointers_push(&look->others, memory_string(file_name));
}

static void find_innfeeds_file(const struct look *look, const char *file_name,
                               enum leftover_kind kind)
{
    const struct finder *finder = look->finder;
    struct span name;
    if (kind == LEFTOVER_BY_HAND && look->role->sole_peer == NULL &&
        leftover_is_dropped_file(look->directory, file_name)) {
        add_batch(look, finder->directory, file_name, NULL);
    } else if (leftover_match(file_name, kind, &name)) {
        const char *known = ownership_peer(finder->ownership, name);
        if (known == NULL &&
            (kind == LEFTOVER_BY_HAND || !finder->dynamic_peers || !peer_name_is_valid(name)))
            return;
        char *peer =
            known != NULL ? memory_string(known) : memory_substring(name.data, name.length);
        if (!leftover_is_locked(look->directory, peer))
            add_batch(look, finder->directory, file_name, peer);
        free(peer);
    }
}

/* ---- pathoutgoing ---- */

static void add_feed(struct look *look, const char *name, const char *peer)
{
    struct stat status;
    const struct site *site = newsfeeds_find(look->newsfeeds, name);
    char *file = sites_file(site, name);
    bool is_followed =
        look->role->followed_path != NULL && strcmp(file, look->role->followed_path) == 0;
    char *path = stat(file, &status) == 0 && S_ISDIR(status.st_mode) ? path_join(file, "togo")
                                                                     : memory_string(file);
    if (!is_followed && table_find(&look->feeds, span_of(path)) == NULL) {
        struct found_batch *feed = findings_add_batch(look->findings, path, peer);
        feed->is_feed = true;
        feed->channel = site != NULL && site_is_channel(site) ? memory_string(site->name) : NULL;
        table_add(&look->feeds, feed->path, feed);
    }
    free(path);
    free(file);
}

/* Returns whether that reading of the file's name makes it ours. */
static bool find_as(struct look *look, const char *file_name, enum leftover_kind kind)
{
    struct span stem;
    const char *peer;
    if (!leftover_match(file_name, kind, &stem))
        return false;
    char *name = memory_substring(stem.data, stem.length);
    bool is_innds = kind == LEFTOVER_FEED || kind == LEFTOVER_RENAMED;
    bool is_ours = ownership_find(look->finder->ownership, name, !is_innds, &peer);
    if (is_ours && is_innds)
        add_feed(look, name, peer);
    else if (is_ours && (kind == LEFTOVER_OPEN ? !leftover_is_open(look->directory, file_name)
                                               : !leftover_is_being_sent(name)))
        add_batch(look, inn()->pathoutgoing, file_name, peer);
    free(name);
    return is_ours;
}

static void find_outgoing_file(void *owner, const char *file_name)
{
    struct look *look = owner;

    /* The file of a site called "news.1" is no batch of a peer called "news". */
    if (find_as(look, file_name, LEFTOVER_FEED) ||
        newsfeeds_find(look->newsfeeds, file_name) != NULL)
        return;
    if (!find_as(look, file_name, LEFTOVER_RENAMED) && !find_as(look, file_name, LEFTOVER_OPEN))
        find_as(look, file_name, LEFTOVER_CLOSED);
}

static void find_outgoing(struct look *look)
{
    look->newsfeeds = inn()->present ? ownership_refresh(look->finder->ownership) : NULL;
    look->directory = look->newsfeeds != NULL
                          ? open(inn()->pathoutgoing, O_RDONLY | O_DIRECTORY | O_CLOEXEC)
                          : -1;
    if (look->directory < 0)
        return;
    file_list(look->directory, find_outgoing_file, look);

    /* These have their files under other names. */
    for (size_t i = 0; i < look->newsfeeds->site_count; i++) {
        const struct site *site = &look->newsfeeds->sites[i];
        if (site->spool != NULL || (site->type == 'f' && site->parameter[0] != '\0'))
            find_as(look, site->name, LEFTOVER_FEED);
    }
    struct ring strays = {0};
    strays_find(look->finder->directory, look->newsfeeds, false, &strays);
    for (size_t i = 0; i < strays.count && look->role->sole_peer == NULL; i++) {
        const struct stray *stray = pointers_at(&strays, i);
        if (stray->site != NULL && !store_is_in_use(stray->directory, NULL))
            add_feed(look, stray->site, NULL);
    }
    strays_free(&strays);
    close(look->directory);
}

static bool is_our_peer(void *owner, struct span name)
{
    const struct finder *finder = owner;
    return finder->dynamic_peers || ownership_peer(finder->ownership, name) != NULL;
}

void finder_take_strays(struct finder *finder)
{
    struct ring strays = {0};
    if (finder->has_peers && !ownership_role(finder->ownership)->is_private)
        strays_find(finder->directory, inn()->present ? ownership_refresh(finder->ownership) : NULL,
                    false, &strays);
    for (size_t i = 0; i < strays.count; i++) {
        const char *from = ((struct stray *)pointers_at(&strays, i))->directory;
        int result = strays_hold_articles(from)
                         ? strays_take_over(from, finder->directory, is_our_peer, finder)
                         : 0;
        if (result > 0)
            log_notice("ME has taken over %d file%s from %s", result, result == 1 ? "" : "s", from);
        else if (result < 0 && result != -EBUSY)
            log_trouble(from, "cannot take over its files now: %s; trying again later",
                        strerror(-result));
    }
    strays_free(&strays);
}

void finder_look(struct finder *finder, bool and_batches, struct findings *findings)
{
    and_batches &= !ownership_role(finder->ownership)->is_private;
    struct look look = {finder, ownership_role(finder->ownership), findings,
                        open(finder->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC),
                        .feeds.minds_case = true};
    findings->error = look.directory < 0 ? -errno : file_list(look.directory, sort_file, &look);
    static const enum leftover_kind youngest_first[] = {LEFTOVER_BY_HAND, LEFTOVER_OUTPUT,
                                                        LEFTOVER_INPUT};
    for (size_t kind = 0; and_batches && kind < COUNT_OF(youngest_first); kind++) {
        for (size_t i = 0; i < look.others.count; i++)
            find_innfeeds_file(&look, pointers_at(&look.others, i), youngest_first[kind]);
    }
    if (look.directory >= 0)
        close(look.directory);
    if (and_batches)
        find_outgoing(&look);

    while (look.others.count > 0)
        free(pointers_pop(&look.others));
    ring_free(&look.others);
    table_free(&look.feeds);
}

#include "outfeed/recover/finder.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/inn/inn.h"
#include "outfeed/peer/pause.h"
#include "outfeed/queue/backlog_files.h"
#include "outfeed/queue/journal.h"
#include "outfeed/queue/piece.h"
#include "outfeed/recover/abandoned_directories.h"
#include "outfeed/recover/directory_takeover.h"
#include "outfeed/recover/leftover.h"
#include "outfeed/recover/ownership.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct finder {
    char *directory;
    bool dynamic_peers, has_peers;
    struct ownership *ownership;
};

struct scan {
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

static bool is_in_scope(const struct role *role, struct span peer)
{
    return role->only_peer == NULL || span_is_nocase(peer, role->only_peer);
}

/* `peer` is NULL where its lines name theirs. */
static void add_batch(const struct scan *scan, const char *directory, const char *file_name,
                      const char *peer)
{
    if (!is_in_scope(scan->role, span_of(peer != NULL ? peer : "")))
        return;
    char *path = path_join(directory, file_name);
    findings_add_batch(scan->findings, path, peer);
    free(path);
}

/* ---- The backlog directory ---- */

static void sort_file(void *owner, const char *file_name)
{
    struct scan *scan = owner;
    struct span name;
    int64_t start;
    if (backlog_parse_name(file_name, &name) || pause_parse_name(file_name, &name))
        pointers_push(&scan->findings->files, memory_string(file_name));
    else if (journal_parse_name(file_name, &name, &start))
        findings_add_journal_file(scan->findings, name, start);
    else if (piece_order(file_name, scan->role->sole_peer) != NULL)
        pointers_push(&scan->findings->pieces, memory_string(file_name));
    else
        pointers_push(&scan->others, memory_string(file_name));
}

/* Returns `is_in_use`. */
static bool note_use(const struct scan *scan, bool is_in_use)
{
    scan->findings->may_change |= is_in_use;
    return is_in_use;
}

static void find_innfeeds_file(const struct scan *scan, const char *file_name,
                               enum leftover_kind kind)
{
    const struct finder *finder = scan->finder;
    struct span name;
    if (kind == LEFTOVER_BY_HAND && scan->role->sole_peer == NULL &&
        leftover_is_dropped_file(file_name)) {
        if (!note_use(scan, leftover_is_being_dropped(scan->directory, file_name)))
            add_batch(scan, finder->directory, file_name, NULL);
    } else if (leftover_match(file_name, kind, &name)) {
        const char *known = ownership_peer(finder->ownership, name);
        if (known == NULL &&
            (kind == LEFTOVER_BY_HAND || !finder->dynamic_peers || !peer_name_is_valid(name)))
            return;
        char *peer =
            known != NULL ? memory_string(known) : memory_substring(name.data, name.length);
        if (!note_use(scan, leftover_is_locked(scan->directory, peer)))
            add_batch(scan, finder->directory, file_name, peer);
        free(peer);
    }
}

/* ---- pathoutgoing ---- */

static void add_feed(struct scan *scan, const char *name, const char *peer)
{
    struct stat status;
    const struct site *site = newsfeeds_find(scan->newsfeeds, name);
    char *file = sites_file(site, name);
    bool is_followed =
        scan->role->followed_path != NULL && strcmp(file, scan->role->followed_path) == 0;
    char *path = stat(file, &status) == 0 && S_ISDIR(status.st_mode) ? path_join(file, "togo")
                                                                     : memory_string(file);
    if (!is_followed && (peer == NULL || is_in_scope(scan->role, span_of(peer))) &&
        table_find(&scan->feeds, span_of(path)) == NULL) {
        const char *default_peer =
            scan->role->default_peer != NULL ? scan->role->default_peer : name;
        struct found_batch *feed = peer != NULL
                                       ? findings_add_batch(scan->findings, path, peer)
                                       : findings_add_feed(scan->findings, path, default_peer);
        feed->is_feed = true;
        feed->channel = site != NULL && site_is_channel(site) ? memory_string(site->name) : NULL;
        table_add(&scan->feeds, feed->path, feed);
    }
    free(path);
    free(file);
}

/* Returns whether that reading of the file's name makes it ours. */
static bool find_as(struct scan *scan, const char *file_name, enum leftover_kind kind)
{
    struct span stem;
    const char *peer;
    if (!leftover_match(file_name, kind, &stem))
        return false;
    char *name = memory_substring(stem.data, stem.length);
    bool is_innds = kind == LEFTOVER_FEED || kind == LEFTOVER_RENAMED;
    bool is_ours = ownership_find(scan->finder->ownership, name, !is_innds, &peer);
    if (is_ours && is_innds)
        add_feed(scan, name, peer);
    else if (is_ours &&
             !note_use(scan, kind == LEFTOVER_OPEN ? leftover_is_open(scan->directory, file_name)
                                                   : leftover_is_being_sent(name)))
        add_batch(scan, inn()->pathoutgoing, file_name, peer);
    free(name);
    return is_ours;
}

static void find_outgoing_file(void *owner, const char *file_name)
{
    struct scan *scan = owner;

    /* The file of a site called "news.1" is no batch of a peer called "news". */
    if (find_as(scan, file_name, LEFTOVER_FEED) ||
        newsfeeds_find(scan->newsfeeds, file_name) != NULL)
        return;
    if (!find_as(scan, file_name, LEFTOVER_RENAMED) && !find_as(scan, file_name, LEFTOVER_OPEN))
        find_as(scan, file_name, LEFTOVER_CLOSED);
}

static void find_outgoing(struct scan *scan)
{
    scan->newsfeeds = inn()->present ? ownership_refresh(scan->finder->ownership) : NULL;
    scan->directory = scan->newsfeeds != NULL
                          ? open(inn()->pathoutgoing, O_RDONLY | O_DIRECTORY | O_CLOEXEC)
                          : -1;
    if (scan->directory < 0)
        return;
    file_list(scan->directory, find_outgoing_file, scan);

    /* These have their files under other names. */
    for (size_t i = 0; i < scan->newsfeeds->site_count; i++) {
        const struct site *site = &scan->newsfeeds->sites[i];
        if (site->spool != NULL || (site->type == 'f' && site->parameter[0] != '\0'))
            find_as(scan, site->name, LEFTOVER_FEED);
    }
    struct ring abandoned = {0};
    abandoned_find(scan->finder->directory, scan->newsfeeds, false, &abandoned);
    for (size_t i = 0; i < abandoned.count && scan->role->sole_peer == NULL; i++) {
        const struct abandoned_directory *found = pointers_at(&abandoned, i);
        if (found->site != NULL && !note_use(scan, store_is_in_use(found->directory, NULL)))
            add_feed(scan, found->site, NULL);
    }
    abandoned_free(&abandoned);
    close(scan->directory);
}

static bool is_our_peer(void *owner, struct span name)
{
    const struct finder *finder = owner;
    return is_in_scope(ownership_role(finder->ownership), name) &&
           (finder->dynamic_peers || ownership_peer(finder->ownership, name) != NULL);
}

static void note_journal(void *owner, const char *name)
{
    struct found_refuge *refuge = owner;
    struct span id;
    int64_t start;
    if (journal_parse_name(name, &id, &start) &&
        (refuge->first_journal[0] == '\0' ||
         strcmp(name + strlen(JOURNAL_PREFIX), refuge->first_journal) < 0))
        snprintf(refuge->first_journal, sizeof refuge->first_journal, "%.*s", SPAN_ARGS(id));
}

static void await_refuge(struct found_refuge *refuge, const char *path)
{
    int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    refuge->is_awaited = true;
    if (directory < 0)
        return;
    file_list(directory, note_journal, refuge);
    close(directory);
}

void finder_take_over_abandoned(struct finder *finder, bool and_refuges,
                                struct found_refuge *refuge)
{
    struct ring abandoned = {0};
    *refuge = (struct found_refuge){0};
    if (!ownership_role(finder->ownership)->is_private)
        abandoned_find(finder->directory,
                       inn()->present ? ownership_refresh(finder->ownership) : NULL, false,
                       &abandoned);
    for (size_t i = 0; i < abandoned.count; i++) {
        const struct abandoned_directory *found = pointers_at(&abandoned, i);
        const char *from = found->directory;
        bool is_refuge = found->site == NULL, has_articles = abandoned_hold_articles(from);
        bool may_take = finder->has_peers && (and_refuges || !is_refuge);
        int result =
            has_articles && may_take
                ? directory_takeover_run(from, finder->directory, is_refuge, is_our_peer, finder)
                : 0;
        if (is_refuge && (store_is_in_use(from, NULL) || result < 0 || (has_articles && !may_take)))
            await_refuge(refuge, from);
        if (result > 0)
            log_notice("ME has taken over %d file%s from %s", result, result == 1 ? "" : "s", from);
        else if (result < 0 && result != -EBUSY)
            log_trouble(from, "cannot take over its files now: %s; trying again later",
                        strerror(-result));
    }
    abandoned_free(&abandoned);
}

/* A daemon takes innfeed's files because it runs in innfeed's place. A command cannot tell that it
 * does, and so goes by newsfeeds. */
static bool may_take_innfeeds_files(struct finder *finder)
{
    const char *only_peer = ownership_role(finder->ownership)->only_peer;
    return only_peer == NULL || !inn()->present ||
           (ownership_refresh(finder->ownership) != NULL &&
            !ownership_is_foreign(finder->ownership, only_peer));
}

void finder_scan(struct finder *finder, bool and_batches, struct findings *findings)
{
    and_batches &= !ownership_role(finder->ownership)->is_private;
    struct scan scan = {finder, ownership_role(finder->ownership), findings,
                        open(finder->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC),
                        .feeds.minds_case = true};
    findings->error = scan.directory < 0 ? -errno : file_list(scan.directory, sort_file, &scan);
    static const enum leftover_kind youngest_first[] = {LEFTOVER_BY_HAND, LEFTOVER_OUTPUT,
                                                        LEFTOVER_INPUT};
    bool and_innfeeds = and_batches && may_take_innfeeds_files(finder);
    for (size_t kind = 0; and_innfeeds && kind < COUNT_OF(youngest_first); kind++) {
        for (size_t i = 0; i < scan.others.count; i++)
            find_innfeeds_file(&scan, pointers_at(&scan.others, i), youngest_first[kind]);
    }
    if (scan.directory >= 0)
        close(scan.directory);
    if (and_batches)
        find_outgoing(&scan);

    pointers_free(&scan.others);
    table_free(&scan.feeds);
}

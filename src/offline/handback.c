#include "outfeed/offline/handback.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"
#include "outfeed/input/bookmark.h"
#include "outfeed/offline/export.h"
#include "outfeed/offline/handback_batches.h"
#include "outfeed/offline/innfeeds.h"
#include "outfeed/queue/piece.h"
#include "outfeed/recover/abandoned_directories.h"
#include "outfeed/recover/leftover.h"
#include "outfeed/report/result.h"
#include "outfeed/spool/spool.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* A directory that may hold outfeed's files. */
struct origin_directory {
    struct offline where;
    const char *destination; /* for a peer that no innfeed of newsfeeds has */
    struct store *store;
    struct findings feeds; /* innd's files whose bookmarks are here */
    struct table batches;  /* by the names of their peers */
};

struct handback {
    struct ring origins;
    struct origin_directory *current;
    struct ring abandoned;
    struct innfeeds innfeeds;
    struct gate gate;
    struct handback_batches batches;
    int64_t gone;
    size_t pieces;
    struct text error;
};

static PRINTF_LIKE(2) void fail(struct handback *handback, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (handback->error.length == 0)
        text_format_list(&handback->error, format, arguments);
    va_end(arguments);
}

static struct origin_directory *origin_at(const struct handback *handback, size_t index)
{
    return pointers_at(&handback->origins, index);
}

/* ---- What is handed back ---- */

static bool is_abandoned(const struct handback *handback, const char *directory)
{
    for (size_t i = 0; i < handback->abandoned.count; i++) {
        const struct abandoned_directory *found = pointers_at(&handback->abandoned, i);
        if (path_is_same(found->directory, directory))
            return true;
    }
    return false;
}

/* Its claims keep a daemon from starting on it. One that no outfeed has used gets no such file. */
static void add_origin(struct handback *handback, struct offline where, const char *destination)
{
    for (size_t i = 0; i < handback->origins.count; i++) {
        if (path_is_same(origin_at(handback, i)->where.directory, where.directory))
            return;
    }

    struct store *store;
    bool is_shared = store_exists(where.directory);
    int result = (is_shared ? store_open : store_open_read_only)(where.directory, &store);
    if (result != 0) {
        fail(handback, "cannot use %s: %s", where.directory, strerror(-result));
        return;
    }
    if (is_shared && !store_claim_all(store))
        fail(handback, "an outfeed still uses %s; stop it first", where.directory);

    struct origin_directory *origin = memory_zeroed(sizeof *origin);
    *origin = (struct origin_directory){where, destination, store};
    pointers_push(&handback->origins, origin);
}

static void find_origins(struct handback *handback, const struct offline *instances, size_t count,
                         bool asks_newsfeeds)
{
    const char *home = instances[0].directory;
    for (size_t i = 0; i < count; i++) {
        const char *own = instances[i].directory;
        if (instances[i].settings->backlog_directory_in_doubt || own == NULL)
            fail(handback, "an error in a configuration hides a backlog directory; see outfeed -C");
        else
            add_origin(handback, instances[i],
                       !asks_newsfeeds || is_abandoned(handback, own) ? home : own);
    }

    struct offline other = instances[0];
    for (size_t i = 0; i < handback->innfeeds.directories.count; i++) {
        other.directory = pointers_at(&handback->innfeeds.directories, i);
        add_origin(handback, other, other.directory);
    }
    for (size_t i = 0; i < handback->abandoned.count; i++) {
        other.directory =
            ((struct abandoned_directory *)pointers_at(&handback->abandoned, i))->directory;
        add_origin(handback, other, home);
    }
}

static bool has_feed(const struct origin_directory *origin, const char *path)
{
    for (size_t i = 0; i < origin->feeds.batches.count; i++) {
        if (strcmp(((struct found_batch *)pointers_at(&origin->feeds.batches, i))->path, path) == 0)
            return true;
    }
    return false;
}

/* It is read from where a bookmark says, in whichever directory has one. */
static void add_feed(struct handback *handback, const char *path, const char *site)
{
    struct origin_directory *chosen = origin_at(handback, 0);
    char *bookmark = bookmark_file_name(path);
    bool is_known = false;
    for (size_t i = handback->origins.count; i-- > 0;) {
        struct origin_directory *origin = origin_at(handback, i);
        is_known |= has_feed(origin, path);
        if (faccessat(origin->store->directory, bookmark, F_OK, 0) == 0)
            chosen = origin;
    }
    free(bookmark);
    if (is_known)
        return;
    if (leftover_examine(path) == LEFTOVER_BUSY)
        fail(handback, "innd still writes to %s; change newsfeeds and reload it first", path);
    findings_add_feed(&chosen->feeds, path, site);
}

/* Of all batches, only innd's files for outfeed are ours to hand back. Those of a link are not. */
static void find_feeds_of(struct handback *handback, struct offline where)
{
    const struct role *role = where.role;
    if (role->sole_peer != NULL)
        return;
    if (role->followed_path != NULL && role->rotates_input)
        add_feed(handback, role->followed_path,
                 role->default_peer != NULL    ? role->default_peer
                 : role->followed_site != NULL ? role->followed_site
                                               : path_name(role->followed_path));

    struct findings findings = {0};
    struct finder *finder = offline_finder(where);
    finder_scan(finder, true, &findings);
    for (size_t i = 0; i < findings.batches.count; i++) {
        const struct found_batch *batch = pointers_at(&findings.batches, i);
        if (batch->is_feed && batch->peer == NULL)
            add_feed(handback, batch->path, batch->default_peer != NULL ? batch->default_peer : "");
    }
    findings_free(&findings);
    finder_free(finder);
}

static void find_feeds(struct handback *handback, const struct offline *instances, size_t count)
{
    for (size_t i = 0; i < count; i++)
        find_feeds_of(handback, instances[i]);
    for (size_t i = 0; i < handback->abandoned.count; i++) {
        const struct abandoned_directory *found = pointers_at(&handback->abandoned, i);
        char *path = found->site != NULL ? path_join(inn()->pathoutgoing, found->site) : NULL;
        if (path != NULL)
            add_feed(handback, path, found->site);
        free(path);
    }
}

/* ---- Reading it ---- */

/* innfeed looks for the name as its configuration spells it. */
static struct handback_batch *choose_batch(struct handback *handback, struct span peer)
{
    struct origin_directory *origin = handback->current;
    struct handback_batch *batch = table_find(&origin->batches, peer);
    if (batch != NULL)
        return batch;

    char *name = memory_substring(peer.data, peer.length);
    const struct peer_settings *known = settings_find_peer(origin->where.settings, name);
    const char *spelling = known != NULL ? known->name : name,
               *directory =
                   innfeeds_choose(&handback->innfeeds, name, origin->destination, &spelling);
    batch = handback_batch_for(&handback->batches,
                               directory != NULL ? directory : origin->destination, spelling);
    table_add(&origin->batches, batch->peer, batch);
    free(name);
    return batch;
}

static void add_entry(void *owner, struct span peer, struct entry *entry)
{
    struct handback *handback = owner;
    struct text line = {0}, cause = {0};
    enum spool_result result =
        handback->error.length == 0 ? export_line(entry, &line, &cause) : SPOOL_GONE;
    if (result == SPOOL_FOUND) {
        struct handback_batch *batch = choose_batch(handback, peer);
        text_add_string(&line, "\n");
        draft_add(batch->draft, text_span(&line));
        batch->count++;
    } else if (result == SPOOL_GONE) {
        handback->gone++;
    } else {
        fail(handback, "cannot read an article for %.*s: %s", SPAN_ARGS(peer), cause.data);
    }
    text_free(&line);
    text_free(&cause);
}

static void add_original(void *owner, const struct original *file)
{
    gate_add_original(&((struct handback *)owner)->gate, file);
}

static void count_piece(void *owner, const char *name)
{
    ((struct handback *)owner)->pieces += piece_order(name, NULL) != NULL;
}

static void read_origin(struct handback *handback, struct origin_directory *origin)
{
    struct finder *finder = offline_finder(origin->where);
    handback->current = origin;
    spool_configure(origin->where.spool);
    int result = walk_run(&(struct walk){.store = origin->store,
                                         .finder = finder,
                                         .batches = &origin->feeds,
                                         .is_exact = true,
                                         .entry = add_entry,
                                         .finished = add_original,
                                         .owner = handback});
    if (result < 0)
        fail(handback, "cannot read the files in %s: %s", origin->where.directory,
             strerror(-result));
    file_list(origin->store->directory, count_piece, handback);
    finder_free(finder);
}

/* ---- The whole ---- */

static json_t *make_result(const struct handback *handback, const char *home)
{
    if (handback->error.length > 0) {
        json_t *failure = result_failure("%s; no article is lost", handback->error.data);
        json_object_set_new(failure, "peers", json_array());
        return failure;
    }

    json_t *peers = json_array();
    struct table seen = {.minds_case = true};
    struct text places = {0}, summary = {0};
    int64_t total = 0;
    for (size_t i = 0; i < handback->batches.all.count; i++) {
        struct handback_batch *batch = pointers_at(&handback->batches.all, i);
        json_array_append_new(peers, json_pack("{ss sI so}", "name", batch->peer, "articles",
                                               (json_int_t)batch->count, "directory",
                                               field_printable(batch->directory)));
        total += batch->count;
        if (table_find(&seen, span_of(batch->directory)) != NULL)
            continue;
        table_add(&seen, batch->directory, batch);
        text_format(&places, "%s%s", places.length > 0 ? " and " : "", batch->directory);
    }
    text_format(&summary,
                "handed %" PRId64 " articles for %zu peers back to innfeed in %s; %" PRId64
                " more are gone from the spool",
                total, json_array_size(peers), places.length > 0 ? places.data : home,
                handback->gone);
    if (handback->pieces > 0)
        text_format(&summary, "; %zu halves of lines are left as piece.* files", handback->pieces);

    json_t *result = handback->gate.error.length > 0
                         ? result_failure("%s; but %s", summary.data, handback->gate.error.data)
                         : result_success("%s", summary.data);
    json_object_set_new(result, "peers", peers);
    table_free(&seen);
    text_free(&places);
    text_free(&summary);
    return result;
}

static void free_handback(struct handback *handback)
{
    gate_free(&handback->gate);
    while (handback->origins.count > 0) {
        struct origin_directory *origin = pointers_pop(&handback->origins);
        store_close(origin->store);
        findings_free(&origin->feeds);
        table_free(&origin->batches);
        free(origin);
    }
    ring_free(&handback->origins);
    handback_batches_free(&handback->batches);
    innfeeds_free(&handback->innfeeds);
    abandoned_free(&handback->abandoned);
    text_free(&handback->error);
}

json_t *handback_run(const struct offline *instances, size_t count, bool asks_newsfeeds)
{
    struct handback handback = {.batches.gate = &handback.gate};
    abandoned_find(instances[0].directory, NULL, true, &handback.abandoned);
    if (!asks_newsfeeds || innfeeds_load(&handback.innfeeds, &handback.error))
        find_origins(&handback, instances, count, asks_newsfeeds);
    if (handback.error.length == 0)
        find_feeds(&handback, instances, count);
    for (size_t i = 0; i < handback.origins.count && handback.error.length == 0; i++)
        read_origin(&handback, origin_at(&handback, i));
    if (handback.error.length == 0 && handback_batches_publish(&handback.batches, &handback.error))
        gate_remove_originals(&handback.gate);

    json_t *result = make_result(&handback, instances[0].directory);
    free_handback(&handback);
    return result;
}

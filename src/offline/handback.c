#include "outfeed/offline/handback.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"
#include "outfeed/input/bookmark.h"
#include "outfeed/input/follow.h"
#include "outfeed/offline/export.h"
#include "outfeed/offline/survey.h"
#include "outfeed/recover/abandoned_directories.h"
#include "outfeed/recover/dead_journal.h"
#include "outfeed/recover/directory_takeover.h"
#include "outfeed/recover/leftover.h"
#include "outfeed/report/result.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DRAFT_SUFFIX ".handback"

enum {
    WRITE_SIZE = 64 * 1024
};

struct share {
    char *peer, *draft;
    struct text lines;
    int64_t size, count;
};

struct handback {
    struct offline where;
    struct store *store;
    struct table by_peer;
    struct ring shares;
    int64_t gone;
    struct text error;
};

static void note_error(struct handback *handback, const char *what, const char *name, int error)
{
    if (error < 0 && handback->error.length == 0)
        text_format(&handback->error, "cannot %s %s: %s", what, name, strerror(-error));
}

/* ---- Writing the batches ---- */

static void write_lines(struct handback *handback, struct share *share, bool is_last)
{
    int fd = openat(handback->store->directory, share->draft,
                    O_WRONLY | O_CREAT | (share->size == 0 ? O_TRUNC : 0) | O_CLOEXEC, 0664);
    int result = fd < 0 ? -errno : file_write_at(fd, text_span(&share->lines), share->size);
    if (result == 0 && is_last && fdatasync(fd) < 0)
        result = -errno;
    if (fd >= 0)
        close(fd);
    note_error(handback, "write", share->draft, result);
    share->size += (int64_t)share->lines.length;
    text_free(&share->lines);
}

/* innfeed looks for the name as its configuration spells it. */
static struct share *share_for(struct handback *handback, struct span peer)
{
    struct share *share = table_find(&handback->by_peer, peer);
    if (share != NULL)
        return share;
    char *name = memory_substring(peer.data, peer.length);
    const struct peer_settings *known = settings_find_peer(handback->where.settings, name);
    share = memory_zeroed(sizeof *share);
    share->peer = memory_string(known != NULL ? known->name : name);
    share->draft = memory_format(".%s" DRAFT_SUFFIX, share->peer);
    table_add(&handback->by_peer, share->peer, share);
    pointers_push(&handback->shares, share);
    free(name);
    return share;
}

static void add_entry(void *owner, struct span peer, struct entry *entry)
{
    struct handback *handback = owner;
    struct share *share = share_for(handback, peer);
    enum spool_result result = export_line(entry, &share->lines);
    if (result == SPOOL_NOT_NOW)
        note_error(handback, "read", entry_token(entry), -EAGAIN);
    handback->gone += result != SPOOL_FOUND;
    share->count += result == SPOOL_FOUND;
    if (result == SPOOL_FOUND)
        text_add_string(&share->lines, "\n");
    if (share->lines.length >= WRITE_SIZE)
        write_lines(handback, share, false);
}

/* A batch that has the name already goes behind ours. innfeed may take it at any moment, so it is
 * first renamed: to backlog of ours, which another run would hand back. */
static int absorb(const struct handback *handback, struct share *share)
{
    int directory = handback->store->directory;
    char *name = memory_format("%s.B.ffffffffffff", share->peer);
    int result = file_move(directory, share->peer, directory, name);
    int from = result == 0 ? openat(directory, name, O_RDONLY | O_CLOEXEC) : -1,
        to = openat(directory, share->draft, O_WRONLY | O_CLOEXEC);
    if (result == 0)
        result = from < 0 || to < 0 ? -errno : file_copy(from, to, lseek(to, 0, SEEK_END));
    if (result == 0 && fdatasync(to) < 0)
        result = -errno;
    if (result == 0)
        result = file_move(directory, share->draft, directory, share->peer);
    if (result == 0 && fdatasync(directory) == 0)
        unlinkat(directory, name, 0);
    if (from >= 0)
        close(from);
    if (to >= 0)
        close(to);
    free(name);
    return result;
}

static void publish(struct handback *handback, struct share *share)
{
    int directory = handback->store->directory;
    int result = file_move(directory, share->draft, directory, share->peer);
    if (result == -EEXIST)
        result = absorb(handback, share);
    if (result == -ENOENT) /* innfeed has just taken it */
        result = file_move(directory, share->draft, directory, share->peer);
    note_error(handback, "make the batch", share->peer, result);
}

/* ---- What is handed over ---- */

static bool wants_all(void *owner, struct span peer)
{
    (void)owner, (void)peer;
    return true;
}

static void gather(struct handback *handback, const char *directory)
{
    int result = strcmp(directory, handback->store->path) != 0 && store_exists(directory)
                     ? directory_takeover_run(directory, handback->store->path, wants_all, NULL)
                     : 0;
    if (result == -EBUSY && handback->error.length == 0)
        text_format(&handback->error, "an outfeed still uses %s; stop it first", directory);
    note_error(handback, "take the files of", directory, result);
}

static const char *const feed_suffixes[] = {LEFTOVER_TAKEN_SUFFIX, FOLLOW_ASIDE_SUFFIX, ""};

/* Of all batches, only innd's files for outfeed are ours to hand over. */
static void keep_feeds(struct handback *handback, struct findings *findings,
                       const struct ring *abandoned)
{
    struct table seen = {.minds_case = true};
    for (size_t i = 0; i < abandoned->count; i++) {
        const struct abandoned_directory *left = pointers_at(abandoned, i);
        char *path = left->site != NULL ? path_join(inn()->pathoutgoing, left->site) : NULL;
        if (path != NULL)
            findings_add_batch(findings, path, NULL)->is_feed = true;
        free(path);
    }
    for (size_t left = findings->batches.count; left > 0; left--) {
        struct found_batch *batch = pointers_pop(&findings->batches);
        if (!batch->is_feed || batch->peer != NULL ||
            table_find(&seen, span_of(batch->path)) != NULL) {
            found_batch_free(batch);
            continue;
        }
        if (leftover_examine(batch->path) == LEFTOVER_BUSY && handback->error.length == 0)
            text_format(&handback->error,
                        "innd still writes to %s; change newsfeeds and reload it first",
                        batch->path);
        table_add(&seen, batch->path, batch);
        pointers_push(&findings->batches, batch);
    }
    table_free(&seen);
}

static void remove_handed_over(const struct handback *handback, const struct findings *findings)
{
    struct commit removals = {0};
    int directory = handback->store->directory;
    commit_sync(&removals, directory);
    for (size_t i = 0; i < findings->files.count; i++) {
        const char *name = pointers_at(&findings->files, i);
        char *checkpoint = memory_format("%s" BATCH_CHECKPOINT, name);
        if (backlog_parse_name(name, &(struct span){0})) {
            commit_unlink(&removals, directory, name);
            commit_unlink(&removals, directory, checkpoint);
        }
        free(checkpoint);
    }
    for (size_t i = 0; i < findings->journals.count; i++) {
        struct dead_journal *dead;
        if (dead_journal_open(handback->store, pointers_at(&findings->journals, i), &dead) != 0)
            continue;
        dead_journal_add_removal(dead, &removals);
        dead_journal_close(dead);
    }
    for (size_t i = 0; i < findings->batches.count * COUNT_OF(feed_suffixes); i++) {
        const struct found_batch *feed =
            pointers_at(&findings->batches, i / COUNT_OF(feed_suffixes));
        char *path = memory_format("%s%s", feed->path, feed_suffixes[i % COUNT_OF(feed_suffixes)]),
             *bookmark = bookmark_file_name(feed->path);
        if (leftover_examine(path) == LEFTOVER_READY) {
            commit_unlink(&removals, AT_FDCWD, path);
            commit_unlink(&removals, directory, bookmark);
        }
        free(bookmark);
        free(path);
    }
    commit_run(&removals);
    commit_finish(&removals, true);
}

static void hand_over(struct handback *handback, const struct ring *abandoned)
{
    struct findings findings = {0};
    struct finder *finder = offline_finder(handback->where);
    finder_scan(finder, true, &findings);
    keep_feeds(handback, &findings, abandoned);
    if (handback->error.length == 0)
        note_error(handback, "read the files in", handback->store->path,
                   survey_all(handback->store, &findings, NULL, add_entry, handback));
    for (size_t i = 0; i < handback->shares.count; i++)
        write_lines(handback, pointers_at(&handback->shares, i), true);
    for (size_t i = 0; i < handback->shares.count && handback->error.length == 0; i++)
        publish(handback, pointers_at(&handback->shares, i));
    if (handback->error.length == 0)
        remove_handed_over(handback, &findings);
    findings_free(&findings);
    finder_free(finder);
}

static json_t *make_reply(struct handback *handback)
{
    json_t *peers = json_array();
    int64_t total = 0;
    while (handback->shares.count > 0) {
        struct share *share = pointers_pop(&handback->shares);
        json_array_append_new(
            peers, json_pack("{ss sI}", "name", share->peer, "articles", (json_int_t)share->count));
        total += share->count;
        unlinkat(handback->store->directory, share->draft, 0);
        free(share->peer);
        free(share->draft);
        free(share);
    }
    json_t *reply =
        handback->error.length > 0
            ? result_failure("%s; no article is lost", handback->error.data)
            : result_success("handed %" PRId64
                             " articles for %zu peers back to innfeed in %s; %" PRId64
                             " more are gone from the spool",
                             total, json_array_size(peers), handback->store->path, handback->gone);
    json_object_set_new(reply, "peers", peers);
    return reply;
}

json_t *handback_run(struct offline where, const struct ring *others)
{
    struct handback handback = {where};
    int result = store_open(where.directory, &handback.store);
    if (result != 0)
        return result_failure("cannot use %s: %s", where.directory, strerror(-result));
    struct ring abandoned = {0};
    abandoned_find(where.directory, NULL, true, &abandoned);
    if (!store_claim_all(handback.store))
        text_format(&handback.error, "an outfeed still uses %s; stop it first", where.directory);
    for (size_t i = 0; i < abandoned.count + others->count && handback.error.length == 0; i++)
        gather(&handback,
               i < abandoned.count
                   ? ((struct abandoned_directory *)pointers_at(&abandoned, i))->directory
                   : pointers_at(others, i - abandoned.count));
    if (handback.error.length == 0)
        hand_over(&handback, &abandoned);

    json_t *reply = make_reply(&handback);
    abandoned_free(&abandoned);
    ring_free(&handback.shares);
    table_free(&handback.by_peer);
    text_free(&handback.error);
    store_close(handback.store);
    return reply;
}

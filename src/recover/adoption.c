#include "outfeed/recover/adoption.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/input/flush.h"
#include "outfeed/input/follow.h"
#include "outfeed/recover/abandoned_directories.h"
#include "outfeed/recover/leftover.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define FLUSH_INTERVAL MINUTE

enum {
    TRIES_A_CALL = 64
};

void adoption_free(struct adoption *adoption)
{
    findings_free(&adoption->to_import);
}

void adoption_begin(struct adoption *adoption)
{
    findings_free(&adoption->to_import);
}

/* `path` is the batch's, or the name that it has been given. */
static void take_file(struct adoption *adoption, const char *path, const struct found_batch *batch)
{
    const char *peer_name = batch->peer;
    struct roster *roster = master_roster(adoption->master);
    size_t place;
    int result = -EXDEV;
    if (peer_name != NULL && !roster_admit(roster, span_of(peer_name), &place))
        return;
    if (peer_name != NULL && !source_is_begun(master_services(adoption->master)->store, path))
        result = backlog_adopt(peer_backlog(roster_at(roster, place)), path);

    if (result == 0) {
        log_notice("%s grabbing external tape file %s", peer_name, path);
        peer_wake(roster_at(roster, place));
    } else if (result == -EXDEV) {
        if (batch->default_peer != NULL)
            findings_add_feed(&adoption->to_import, path, batch->default_peer);
        else
            findings_add_batch(&adoption->to_import, path, peer_name);
    } else if (result != -ENOENT) {
        log_trouble(path, "cannot take it now: %s; trying again later", strerror(-result));
    }
}

/* innd may open its file again at any time, so that is renamed before it is trusted. */
static void take_feed(struct adoption *adoption, const struct found_batch *feed)
{
    char *taken = memory_format("%s" LEFTOVER_TAKEN_SUFFIX, feed->path);
    char *rotated = memory_format("%s" FOLLOW_ASIDE_SUFFIX, feed->path); /* when it was followed */
    enum leftover_state state = leftover_examine(feed->path);
    if (leftover_examine(rotated) == LEFTOVER_READY)
        file_move(AT_FDCWD, rotated, AT_FDCWD, taken);
    if (state == LEFTOVER_READY)
        file_move(AT_FDCWD, feed->path, AT_FDCWD, taken);

    enum leftover_state taken_state = leftover_examine(taken);
    struct store *store = master_services(adoption->master)->store;
    if (taken_state == LEFTOVER_READY && !source_is_begun(store, taken))
        abandoned_copy_bookmark(feed->path, store);
    if (taken_state == LEFTOVER_READY)
        take_file(adoption, taken, feed);
    if ((state == LEFTOVER_BUSY || taken_state == LEFTOVER_BUSY) && feed->channel != NULL &&
        clock_now() >= adoption->next_flush) {
        flush_site(feed->channel, NULL, NULL);
        adoption->next_flush = clock_now() + FLUSH_INTERVAL;
    }
    free(rotated);
    free(taken);
}

void adoption_take(struct adoption *adoption, const struct found_batch *batch)
{
    if (batch->is_feed)
        take_feed(adoption, batch);
    else if (leftover_examine(batch->path) == LEFTOVER_READY)
        take_file(adoption, batch->path, batch);
}

/* A name may be used again, for another file. */
static void import(struct adoption *adoption, const struct found_batch *batch)
{
    struct stat status;
    if (leftover_examine(batch->path) != LEFTOVER_READY || stat(batch->path, &status) < 0)
        return;
    char *key = memory_format("%s %" PRId64 " %" PRId64, batch->path, (int64_t)status.st_size,
                              file_modified(&status));
    if (importer_state(adoption->importer, key) == IMPORT_WANTED)
        importer_start(adoption->importer, source_of_file(master_fanout(adoption->master), batch),
                       key);
    free(key);
}

void adoption_import(struct adoption *adoption)
{
    struct ring *batches = &adoption->to_import.batches;
    for (int tries = 0;
         tries < TRIES_A_CALL && batches->count > 0 && !importer_is_busy(adoption->importer) &&
         importer_may_read(adoption->importer, SOURCE_BATCH);
         tries++) {
        struct found_batch *batch = pointers_pop(batches);
        import(adoption, batch);
        found_batch_free(batch);
    }
}

bool adoption_is_busy(const struct adoption *adoption)
{
    return adoption->to_import.batches.count > 0;
}

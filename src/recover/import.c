#include "outfeed/recover/import.h"

#include "outfeed/base/log.h"

#include <inttypes.h>
#include <stdlib.h>

#define RETRY_TIME (100 * MILLISECOND)
#define TRIAL_POLL (2 * MILLISECOND)
#define REST_TIME (2 * SECOND)

enum {
    FAILURE_LIMIT = 8
};

/* Of a source that is still there. */
struct record {
    char *key;
    int64_t next_try; /* or NEVER */
};

struct importer {
    struct master *master;
    void (*done)(void *owner);
    void *owner;
    struct timer *timer;
    struct table by_key;
    struct ring records;

    struct source *source; /* or NULL */
    char *key;
    int64_t lines;
    int failures;
    bool is_read;
};

static void record(struct importer *importer, const char *key, int64_t next_try)
{
    struct record *record = table_find(&importer->by_key, span_of(key));
    if (record == NULL) {
        record = memory_zeroed(sizeof *record);
        record->key = memory_string(key);
        table_add(&importer->by_key, record->key, record);
        pointers_push(&importer->records, record);
    }
    record->next_try = next_try;
}

enum import_state importer_state(const struct importer *importer, const char *key)
{
    const struct record *record = table_find(&importer->by_key, span_of(key));
    if (record == NULL || record->next_try <= clock_now())
        return IMPORT_WANTED;
    return record->next_try == NEVER ? IMPORT_DONE : IMPORT_RESTING;
}

static void end(struct importer *importer)
{
    if (!importer->source->close(importer->source))
        record(importer, importer->key, importer->is_read ? NEVER : clock_now() + REST_TIME);
    free(importer->key);
    importer->source = NULL;
    importer->done(importer->owner);
}

static void on_removed(void *importer, bool done)
{
    (void)done;
    end(importer);
}

/* Whoever finds the source gone must be able to read its lines, and to write behind them. */
static void remove_source(struct importer *importer)
{
    struct source *source = importer->source;
    struct store *store = master_services(importer->master)->store;
    const struct roster *roster = master_roster(importer->master);
    for (size_t i = 0; importer->lines > 0 && i < roster_count(roster); i++) {
        struct peer *peer = roster_at(roster, i);
        if (peer_is_ordered(peer) || !peer_is_configured(peer))
            backlog_offer_files(peer_backlog(peer), NEVER);
    }
    if (importer->lines > 0 && source->name != NULL)
        log_notice("ME recovered %" PRId64 " lines from %s", importer->lines, source->name);
    source->add_removal(source, store_next_commit(store));
    commit_notify(store_next_commit(store), on_removed, importer);
    store_hurry(store);
}

/* Only a worker that gets new articles can tell that a peer will never store a certain one, and so
 * free a source that fills the disk. But strict order leaves a worker's lines to the earliest
 * worker. */
static bool must_yield(const struct importer *importer, enum source_kind kind)
{
    return master_services(importer->master)->yields &&
           (kind == SOURCE_BATCH || !roster_has_ordered(master_roster(importer->master)));
}

static void yield(struct importer *importer)
{
    const struct roster *roster = master_roster(importer->master);
    for (size_t i = 0; i < roster_count(roster) && entry_count(HOME_SOURCE) > 0; i++)
        peer_give_back_recovered(roster_at(roster, i));
    importer->source->is_yielded = true;
    importer->is_read = false;
    end(importer);
}

/* A stop leaves sources to the next process, unless it must save lines that go behind theirs. */
bool importer_may_read(const struct importer *importer, enum source_kind kind)
{
    return !must_yield(importer, kind) &&
           (master_services(importer->master)->phase != PHASE_CLOSED ||
            master_must_save(importer->master));
}

static void step(void *owner)
{
    struct importer *importer = owner;
    struct source *source = importer->source;
    struct fanout *fanout = master_fanout(importer->master);
    if (fanout_awaits_trial(fanout)) {
        timer_set(importer->timer, clock_now() + TRIAL_POLL);
        return;
    }
    enum reader_progress progress = READER_BLOCKED;
    if (!importer->is_read && importer_may_read(importer, source->kind) &&
        (entry_count(HOME_SOURCE) == 0 || fanout_has_room(fanout))) {
        int64_t before = fanout_lines(fanout);
        progress = source->read(source);
        importer->lines += fanout_lines(fanout) - before;
        importer->failures += progress == READER_BLOCKED;
        importer->is_read = progress == READER_AT_END;
    }

    bool is_saved = entry_count(HOME_SOURCE) == 0;
    if (is_saved && importer->lines > 0)
        source->add_checkpoint(source, store_next_commit(fanout_store(fanout)));
    if (is_saved && importer->is_read)
        remove_source(importer);
    else if (must_yield(importer, source->kind))
        yield(importer);
    else if (importer->failures >= FAILURE_LIMIT && !importer->is_read)
        end(importer);
    else
        timer_set(importer->timer, progress == READER_MORE ? 0 : clock_now() + RETRY_TIME);
}

struct importer *importer_new(struct master *master, void (*done)(void *owner), void *owner)
{
    struct importer *importer = memory_zeroed(sizeof *importer);
    *importer = (struct importer){master, done, owner, timer_new(step, importer),
                                  .by_key.minds_case = true};
    return importer;
}

void importer_free(struct importer *importer)
{
    if (importer->source != NULL)
        end(importer);
    while (importer->records.count > 0) {
        struct record *record = pointers_pop(&importer->records);
        free(record->key);
        free(record);
    }
    ring_free(&importer->records);
    table_free(&importer->by_key);
    timer_free(importer->timer);
    free(importer);
}

bool importer_is_busy(const struct importer *importer)
{
    return importer->source != NULL;
}

void importer_start(struct importer *importer, struct source *source, const char *key)
{
    if (source == NULL) {
        record(importer, key, clock_now() + REST_TIME);
        return;
    }
    importer->source = source;
    importer->key = memory_string(key);
    importer->lines = importer->failures = 0;
    importer->is_read = false;
    timer_set(importer->timer, 0);
}

#include "outfeed/recover/succession.h"

#include "outfeed/base/peek.h"
#include "outfeed/base/process.h"
#include "outfeed/queue/piece.h"
#include "outfeed/recover/split_line.h"

#include <stdlib.h>
#include <string.h>

/* By then, a process that innd started before us has made itself known. */
#define SETTLING_TIME (500 * MILLISECOND)

/* An earlier process that is still there after this long is a neighbour, not a predecessor. */
#define PATIENCE (5 * MINUTE)

struct next {
    const struct found_journal *journal; /* to take over, or NULL */
    bool is_blocked;                     /* by an earlier one that cannot be had now */
};

void succession_init(struct succession *succession, struct master *master,
                     struct importer *importer, const struct writer *writer, int channel,
                     const char *sole_peer)
{
    *succession = (struct succession){.master = master,
                                      .importer = importer,
                                      .writer = *writer,
                                      .channel = channel,
                                      .joiner = {.fanout = master_fanout(master),
                                                 .sole_peer = sole_peer,
                                                 .instance = (int64_t)writer->instance},
                                      .not_before = channel >= 0 ? clock_now() + SETTLING_TIME : 0};
    writer_format(writer, succession->own_id);
}

void succession_free(struct succession *succession)
{
    joiner_free(&succession->joiner);
    free(succession->claimed);
}

static struct store *store_of(const struct succession *succession)
{
    return master_services(succession->master)->store;
}

/* Its worker is alive, another is taking it over, or its parent is about to start one that will. */
static bool is_in_hand(const struct succession *succession, const char *id, bool minds_parent)
{
    struct writer writer;
    const struct writer *own = &succession->writer;
    if (store_is_claimed_elsewhere(store_of(succession), JOURNAL_PREFIX, id))
        return true;
    return minds_parent && writer_parse(span_of(id), &writer) && writer.parent != own->parent &&
           process_was_running(writer.parent, writer.started / SECOND);
}

/* The part of an id that names another instance than ours; else NULL. */
static const char *other_instance(const struct succession *succession, const char *id)
{
    struct writer writer;
    bool is_other =
        writer_parse(span_of(id), &writer) && writer.instance != succession->writer.instance;
    return is_other ? strrchr(id, '-') : NULL;
}

/* Another instance's journals are its own business, for as long as it has a process. */
static const struct found_journal *find_orphan(const struct succession *succession,
                                               const struct ring *journals)
{
    const struct found_journal *orphan = NULL;
    struct table at_work = {0};
    for (size_t i = 0; i < 2 * journals->count && orphan == NULL; i++) {
        struct found_journal *journal = pointers_at(journals, i % journals->count);
        const char *instance = other_instance(succession, journal->id);
        if (instance == NULL || table_find(&at_work, span_of(instance)) != NULL)
            continue;
        if (i < journals->count && is_in_hand(succession, journal->id, true))
            table_add(&at_work, instance, journal);
        else if (i >= journals->count &&
                 importer_state(succession->importer, journal->id) == IMPORT_WANTED)
            orphan = journal;
    }
    table_free(&at_work);
    return orphan;
}

static bool has_successor(const struct succession *succession)
{
    return succession->channel >= 0 && peek_has_hung_up(succession->channel);
}

/* In order, the journals are left to the earliest worker that is still there. */
static struct next find_next(const struct succession *succession, const struct ring *journals,
                             bool in_order, bool is_patient)
{
    struct next next = {NULL, false};
    for (size_t i = 0; i < journals->count; i++) {
        const struct found_journal *journal = pointers_at(journals, i);
        enum import_state state = importer_state(succession->importer, journal->id);
        int rank = strcmp(journal->id, succession->own_id);
        if (rank == 0 || state == IMPORT_DONE || other_instance(succession, journal->id) != NULL ||
            (rank > 0 && in_order && has_successor(succession)))
            continue;
        if (state == IMPORT_RESTING || is_in_hand(succession, journal->id, in_order))
            next.is_blocked |= rank < 0 && is_patient;
        else if (next.journal == NULL)
            next.journal = journal;
    }
    if (next.journal == NULL || (in_order && next.is_blocked))
        next.journal = find_orphan(succession, journals);
    return next;
}

/* Returns whether all pieces before that worker's last are dealt with; with NULL, all there are. */
static bool join_lines(struct succession *succession, const struct findings *findings,
                       const char *worker)
{
    if (findings->pieces.count == 0)
        return true;
    if (importer_is_busy(succession->importer) || !importer_may_read(succession->importer))
        return false;
    char *before = worker != NULL ? memory_format("%s" PIECE_START, worker) : NULL;
    struct joining joining = split_line_join(&succession->joiner, &findings->pieces, before);
    free(before);
    succession->awaits_trial = joining.awaits_trial;
    if (joining.source != NULL)
        importer_start(succession->importer, joining.source, "pieces");
    return joining.source == NULL && !joining.is_settling;
}

/* Its writer may have added segments after this look, so it is claimed and looked for again. */
static void take_journal(struct succession *succession, const struct found_journal *journal,
                         bool was_claimed)
{
    if (importer_is_busy(succession->importer) || !importer_may_read(succession->importer))
        return;
    if (was_claimed) {
        free(succession->claimed);
        succession->claimed = NULL;
        importer_start(succession->importer,
                       source_of_journal(master_fanout(succession->master), journal), journal->id);
    } else if (store_claim(store_of(succession), JOURNAL_PREFIX, journal->id)) {
        succession->claimed = memory_string(journal->id);
        store_request_scan(store_of(succession));
    }
}

/* A file that is made during a look may be missed, so it takes two. */
static void note_look(struct succession *succession, bool is_clean)
{
    succession->clean_looks = is_clean ? succession->clean_looks + 1 : 0;
    if (succession->clean_looks >= 2 && clock_now() >= succession->not_before)
        master_set_order_known(succession->master, true);
    else if (succession->clean_looks == 1)
        store_request_scan(store_of(succession));
}

bool succession_advance(struct succession *succession, const struct findings *findings)
{
    bool in_order = roster_has_ordered(master_roster(succession->master));
    bool is_patient = clock_now() < master_services(succession->master)->started + PATIENCE;
    struct next next = find_next(succession, &findings->journals, in_order, is_patient);
    if (succession->claimed != NULL &&
        (next.journal == NULL || strcmp(next.journal->id, succession->claimed) != 0)) {
        store_unclaim(store_of(succession), JOURNAL_PREFIX, succession->claimed);
        free(succession->claimed);
        succession->claimed = NULL;
    }

    bool is_joined = false;
    succession->awaits_trial = false;
    if (next.journal != NULL) {
        if (!in_order || next.is_blocked || join_lines(succession, findings, next.journal->id))
            take_journal(succession, next.journal, succession->claimed != NULL);
    } else if (!in_order || !next.is_blocked) {
        is_joined = join_lines(succession, findings,
                               in_order && has_successor(succession) ? succession->own_id : NULL);
    }
    note_look(succession, is_joined && !next.is_blocked);
    return next.journal != NULL;
}

void succession_expect_piece(struct succession *succession)
{
    succession->clean_looks = 0;
    succession->not_before = clock_now() + SETTLING_TIME;
    master_set_order_known(succession->master, false);
    store_request_scan(store_of(succession));
}

bool succession_is_awaited(const struct succession *succession)
{
    return roster_has_ordered(master_roster(succession->master)) &&
           !master_services(succession->master)->order_is_known;
}

bool succession_is_busy(const struct succession *succession)
{
    return succession->claimed != NULL || succession->awaits_trial;
}

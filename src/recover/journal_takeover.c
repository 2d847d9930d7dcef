#include "outfeed/recover/journal_takeover.h"

#include "outfeed/base/peek.h"
#include "outfeed/base/process.h"
#include "outfeed/queue/piece.h"
#include "outfeed/recover/split_line.h"

#include <stdlib.h>
#include <string.h>

/* By then, a process that innd started before us has made itself known. */
#define SETTLING_TIME (500 * MILLISECOND)

struct next {
    const struct found_journal *journal; /* to take over, or NULL */
    bool is_blocked;                     /* by an earlier one that cannot be had now */
};

void journal_takeover_init(struct journal_takeover *takeover, struct master *master,
                           struct importer *importer, const struct writer *writer, int channel,
                           const char *sole_peer)
{
    *takeover =
        (struct journal_takeover){.master = master,
                                  .importer = importer,
                                  .writer = *writer,
                                  .channel = channel,
                                  .joiner = {.fanout = master_fanout(master),
                                             .sole_peer = sole_peer,
                                             .own_id = takeover->own_id,
                                             .instance = (int64_t)writer->instance},
                                  .settled = channel >= 0 ? clock_now() + SETTLING_TIME : 0};
    takeover->not_before = takeover->settled;
    writer_format(writer, takeover->own_id);
}

void journal_takeover_free(struct journal_takeover *takeover)
{
    joiner_free(&takeover->joiner);
    free(takeover->claimed);
}

static struct store *store_of(const struct journal_takeover *takeover)
{
    return master_services(takeover->master)->store;
}

/* Its worker is alive, another is taking it over, or its parent is about to start one that will. */
static bool is_in_hand(const struct journal_takeover *takeover, const char *id, bool minds_parent)
{
    struct writer writer;
    const struct writer *own = &takeover->writer;
    if (store_is_claimed_elsewhere(store_of(takeover), JOURNAL_PREFIX, id))
        return true;
    return minds_parent && writer_parse(span_of(id), &writer) && writer.parent != own->parent &&
           process_was_running(writer.parent, writer.started / SECOND);
}

/* The part of an id that names another instance than ours; else NULL. */
static const char *other_instance(const struct journal_takeover *takeover, const char *id)
{
    struct writer writer;
    bool is_other =
        writer_parse(span_of(id), &writer) && writer.instance != takeover->writer.instance;
    return is_other ? strrchr(id, '-') : NULL;
}

/* Another instance's journals are its own business, for as long as it has a process. */
static const struct found_journal *find_orphan(const struct journal_takeover *takeover,
                                               const struct ring *journals)
{
    const struct found_journal *orphan = NULL;
    struct table at_work = {0};
    for (size_t i = 0; i < 2 * journals->count && orphan == NULL; i++) {
        struct found_journal *journal = pointers_at(journals, i % journals->count);
        const char *instance = other_instance(takeover, journal->id);
        if (instance == NULL || table_find(&at_work, span_of(instance)) != NULL)
            continue;
        if (i < journals->count && is_in_hand(takeover, journal->id, true))
            table_add(&at_work, instance, journal);
        else if (i >= journals->count &&
                 importer_state(takeover->importer, journal->id) == IMPORT_WANTED)
            orphan = journal;
    }
    table_free(&at_work);
    return orphan;
}

static bool has_successor(const struct journal_takeover *takeover)
{
    return takeover->channel >= 0 && peek_has_hung_up(takeover->channel);
}

/* Whether an earlier worker of this instance is still there. */
static bool has_predecessor(const struct journal_takeover *takeover, const struct ring *journals)
{
    for (size_t i = 0; i < journals->count; i++) {
        const char *id = ((const struct found_journal *)pointers_at(journals, i))->id;
        if (strcmp(id, takeover->own_id) < 0 && other_instance(takeover, id) == NULL &&
            is_in_hand(takeover, id, true))
            return true;
    }
    return false;
}

/* In order, the journals are left to the earliest worker that is still there, and those in a
 * refuge take their turn among the others. */
static struct next find_next(const struct journal_takeover *takeover,
                             const struct findings *findings, bool in_order, bool is_patient)
{
    const struct ring *journals = &findings->journals;
    const char *in_refuge = in_order && is_patient ? findings->refuge.first_journal : "";
    struct next next = {NULL, false};
    for (size_t i = 0; i < journals->count; i++) {
        const struct found_journal *journal = pointers_at(journals, i);
        enum import_state state = importer_state(takeover->importer, journal->id);
        int rank = strcmp(journal->id, takeover->own_id);
        if (rank == 0 || state == IMPORT_DONE || other_instance(takeover, journal->id) != NULL ||
            (rank > 0 && in_order && has_successor(takeover)))
            continue;
        if (in_refuge[0] != '\0' && strcmp(journal->id, in_refuge) > 0)
            break;
        if (state == IMPORT_RESTING || is_in_hand(takeover, journal->id, in_order))
            next.is_blocked |= rank < 0 && is_patient;
        else if (next.journal == NULL)
            next.journal = journal;
    }
    if (next.journal == NULL || (in_order && next.is_blocked))
        next.journal = find_orphan(takeover, journals);
    return next;
}

/* Another worker may have yet to read a line's first half, or have left it in another directory. */
static bool may_have_other_halves(const struct findings *findings)
{
    return findings->journals.count > 1 || findings->refuge.is_awaited;
}

static bool is_patient_still(const struct journal_takeover *takeover)
{
    return clock_now() < master_services(takeover->master)->started + PREDECESSOR_PATIENCE;
}

/* Returns whether all pieces before that worker's last are dealt with; with NULL, all there are.
 * Halves of different lines may fit, so they wait until a refuge's pieces and the others are
 * together, even where strict order has stopped waiting for that. */
static bool join_lines(struct journal_takeover *takeover, const struct findings *findings,
                       const char *worker)
{
    if (findings->pieces.count == 0 || master_services(takeover->master)->is_in_refuge ||
        (findings->refuge.is_awaited && !is_patient_still(takeover)))
        return true;
    if ((worker == NULL && findings->refuge.is_awaited) || importer_is_busy(takeover->importer) ||
        !importer_may_read(takeover->importer, SOURCE_WORKERS))
        return false;
    char *before = worker != NULL ? memory_format("%s" PIECE_START, worker) : NULL;
    struct joining joining = split_line_join(&takeover->joiner, &findings->pieces, before,
                                             may_have_other_halves(findings));
    free(before);
    takeover->awaits_trial = joining.awaits_trial;
    if (joining.source != NULL)
        importer_start(takeover->importer, joining.source, "pieces");
    return joining.source == NULL && !joining.is_settling;
}

/* In strict order: the first worker whose lines cannot be taken over yet, or NULL. */
static const char *first_left_out(const struct journal_takeover *takeover,
                                  const struct findings *findings, bool is_patient)
{
    const char *own = has_successor(takeover) ? takeover->own_id : NULL,
               *in_refuge = findings->refuge.first_journal;
    return is_patient && in_refuge[0] != '\0' && (own == NULL || strcmp(in_refuge, own) < 0)
               ? in_refuge
               : own;
}

/* Its writer may have added segments after this scan, so it is claimed, and taken after the next
 * scan. */
static void take_journal(struct journal_takeover *takeover, const struct found_journal *journal,
                         bool was_claimed)
{
    if (importer_is_busy(takeover->importer) ||
        !importer_may_read(takeover->importer, SOURCE_WORKERS))
        return;
    if (was_claimed) {
        free(takeover->claimed);
        takeover->claimed = NULL;
        importer_start(takeover->importer,
                       source_of_journal(master_fanout(takeover->master), journal), journal->id);
        if (!importer_is_busy(takeover->importer)) /* others get their turn while it rests */
            store_request_scan(store_of(takeover));
    } else if (store_claim(store_of(takeover), JOURNAL_PREFIX, journal->id)) {
        takeover->claimed = memory_string(journal->id);
        store_request_scan(store_of(takeover));
    }
}

/* A file that is made during a scan may be missed, so it takes two. On a disk that keeps failing,
 * earlier journals may never be saved, and are waited for no longer than a worker that hangs. */
static void note_scan(struct journal_takeover *takeover, bool is_clean)
{
    takeover->clean_scans = is_clean ? takeover->clean_scans + 1 : 0;
    if ((takeover->clean_scans >= 2 && clock_now() >= takeover->not_before) ||
        store_time_failing(store_of(takeover)) >= PREDECESSOR_PATIENCE)
        master_set_order_known(takeover->master, true);
    else if (takeover->clean_scans == 1)
        store_request_scan(store_of(takeover));
}

/* Journals keep their rank when they are moved out of a refuge, and backlog files do not. So in
 * strict order, lines stay in their journals there for as long as they can. */
static bool keeps_journals(const struct journal_takeover *takeover)
{
    return master_services(takeover->master)->is_in_refuge &&
           roster_has_ordered(master_roster(takeover->master)) && is_patient_still(takeover) &&
           !master_must_save(takeover->master) &&
           !master_services(takeover->master)->order_is_known;
}

bool journal_takeover_advance(struct journal_takeover *takeover, const struct findings *findings)
{
    if (keeps_journals(takeover))
        return false;
    bool in_order = roster_has_ordered(master_roster(takeover->master));
    bool is_patient = is_patient_still(takeover);
    master_set_predecessor(takeover->master, has_predecessor(takeover, &findings->journals));
    struct next next = find_next(takeover, findings, in_order, is_patient);
    if (takeover->claimed != NULL &&
        (next.journal == NULL || strcmp(next.journal->id, takeover->claimed) != 0 ||
         !importer_may_read(takeover->importer, SOURCE_WORKERS))) {
        store_unclaim(store_of(takeover), JOURNAL_PREFIX, takeover->claimed);
        free(takeover->claimed);
        takeover->claimed = NULL;
    }

    takeover->has_all_earlier = next.journal == NULL && !next.is_blocked;
    bool is_joined = false;
    takeover->awaits_trial = false;
    takeover->is_early = in_order && next.journal != NULL && clock_now() < takeover->settled;
    if (next.journal != NULL) {
        if (!takeover->is_early &&
            (!in_order || next.is_blocked || join_lines(takeover, findings, next.journal->id)))
            take_journal(takeover, next.journal, takeover->claimed != NULL);
    } else if (!in_order || !next.is_blocked) {
        is_joined = join_lines(takeover, findings,
                               in_order ? first_left_out(takeover, findings, is_patient) : NULL);
    }
    note_scan(takeover,
              is_joined && !next.is_blocked && !(findings->refuge.is_awaited && is_patient));
    return next.journal != NULL;
}

bool journal_takeover_allows_refuge(const struct journal_takeover *takeover)
{
    return !roster_has_ordered(master_roster(takeover->master)) ||
           (takeover->has_all_earlier && !has_successor(takeover));
}

void journal_takeover_expect_piece(struct journal_takeover *takeover)
{
    takeover->clean_scans = 0;
    takeover->not_before = clock_now() + SETTLING_TIME;
    master_set_order_known(takeover->master, false);
    store_request_scan(store_of(takeover));
}

bool journal_takeover_is_awaited(const struct journal_takeover *takeover)
{
    return roster_has_ordered(master_roster(takeover->master)) &&
           !master_services(takeover->master)->order_is_known && !keeps_journals(takeover);
}

bool journal_takeover_is_busy(const struct journal_takeover *takeover)
{
    return takeover->claimed != NULL || takeover->awaits_trial || takeover->is_early;
}

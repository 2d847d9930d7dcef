/* Takes over what other workers have left, journals and split lines, and tells the master when all
 * that is older than its own input is in the backlogs.
 *
 * Where a peer is fed in strict order, that goes in the order of the input, and so waits for
 * earlier workers that are still there. */
#ifndef OUTFEED_RECOVER_JOURNAL_TAKEOVER_H
#define OUTFEED_RECOVER_JOURNAL_TAKEOVER_H

#include "outfeed/recover/import.h"
#include "outfeed/recover/split_line.h"

/* Other files use none of these fields. */
struct journal_takeover {
    struct master *master;
    struct importer *importer;
    struct writer writer;
    char own_id[WRITER_NAME_SIZE];
    int channel;
    struct joiner joiner;
    char *claimed;      /* the id of a journal whose files the next scan will list in full */
    int64_t settled;    /* when each earlier worker has made itself known */
    int64_t not_before; /* for the order to count as known */
    unsigned clean_scans;
    bool awaits_trial, has_all_earlier;
    bool is_early; /* a journal waits for `settled` */
};

/* `channel` is innd's socket, or -1. `sole_peer` is the role's, and is borrowed. */
void journal_takeover_init(struct journal_takeover *takeover, struct master *master,
                           struct importer *importer, const struct writer *writer, int channel,
                           const char *sole_peer);
void journal_takeover_free(struct journal_takeover *takeover);

/* Call it when the backlogs have noticed the files of a scan. Returns whether a journal is being
 * taken over. */
bool journal_takeover_advance(struct journal_takeover *takeover, const struct findings *findings);

/* Whether a refuge's lines may be put behind the backlogs now. They are newer than all that other
 * workers have left here. */
bool journal_takeover_allows_refuge(const struct journal_takeover *takeover);

/* Our own input has begun with the rest of a line, which goes ahead of all that follows. */
void journal_takeover_expect_piece(struct journal_takeover *takeover);

/* Whether a peer waits for it, so that the next scan should be soon. */
bool journal_takeover_is_awaited(const struct journal_takeover *takeover);

/* Whether it has found something that is not yet with the importer. */
bool journal_takeover_is_busy(const struct journal_takeover *takeover);

#endif

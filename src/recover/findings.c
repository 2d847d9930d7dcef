#include "outfeed/recover/findings.h"

#include "outfeed/config/peer_name.h"

#include <stdlib.h>
#include <string.h>

void findings_add_journal_file(struct findings *findings, struct span id, int64_t start)
{
    struct ring *journals = &findings->journals;
    struct found_journal *journal =
        journals->count > 0 ? pointers_at(journals, journals->count - 1) : NULL;
    if (journal == NULL || !span_is(id, journal->id)) {
        journal = memory_zeroed(sizeof *journal);
        journal->id = memory_substring(id.data, id.length);
        pointers_push(journals, journal);
    }
    if (start >= 0)
        *(int64_t *)ring_push(&journal->segments, sizeof start) = start;
}

struct found_batch *findings_add_batch(struct findings *findings, const char *path,
                                       const char *peer)
{
    struct found_batch *batch = memory_zeroed(sizeof *batch);
    *batch = (struct found_batch){.path = memory_string(path),
                                  .peer = peer != NULL ? memory_string(peer) : NULL};
    pointers_push(&findings->batches, batch);
    return batch;
}

struct found_batch *findings_add_feed(struct findings *findings, const char *path, const char *site)
{
    struct found_batch *feed = findings_add_batch(findings, path, NULL);
    feed->is_feed = true;
    if (peer_name_is_valid(span_of(site)) && site[strlen(site) - 1] != '!')
        feed->default_peer = memory_string(site);
    return feed;
}

void found_batch_free(struct found_batch *batch)
{
    free(batch->default_peer);
    free(batch->path);
    free(batch->peer);
    free(batch->channel);
    free(batch);
}

void findings_free(struct findings *findings)
{
    pointers_free(&findings->files);
    pointers_free(&findings->pieces);
    while (findings->journals.count > 0) {
        struct found_journal *journal = pointers_pop(&findings->journals);
        ring_free(&journal->segments);
        free(journal->id);
        free(journal);
    }
    ring_free(&findings->journals);
    while (findings->batches.count > 0)
        found_batch_free(pointers_pop(&findings->batches));
    ring_free(&findings->batches);
    findings->error = 0;
    findings->may_change = false;
}

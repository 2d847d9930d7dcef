#include "outfeed/offline/handback_batches.h"

#include "outfeed/base/file.h"
#include "outfeed/recover/leftover.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A stamp that puts a backlog file behind all others. */
#define LAST_STAMP INT64_C(0xffffffffffff)

struct handback_batch *handback_batch_for(struct handback_batches *batches, const char *directory,
                                          const char *peer)
{
    char *path = path_join(directory, peer);
    struct handback_batch *batch = table_find(&batches->by_path, span_of(path));
    if (batch != NULL) {
        free(path);
        return batch;
    }

    char *draft_path = memory_format("%s/.%s.handback", directory, peer);
    file_make_directory(directory);
    batch = memory_zeroed(sizeof *batch);
    *batch = (struct handback_batch){.directory = memory_string(directory),
                                     .peer = memory_string(peer),
                                     .path = path,
                                     .draft = gate_add_draft(batches->gate, draft_path)};
    table_add(&batches->by_path, batch->path, batch);
    pointers_push(&batches->all, batch);
    free(draft_path);
    return batch;
}

/* A batch that has the name already goes behind ours. innfeed may take it at any moment, so it is
 * first renamed: to backlog of ours, which another run would hand back. */
static bool absorb(struct gate *gate, const struct handback_batch *batch, struct text *error)
{
    enum leftover_state state = leftover_examine(batch->path);
    if (state != LEFTOVER_READY && access(batch->path, F_OK) == 0) {
        text_format(error, "%s is in the way, and %s", batch->path,
                    state == LEFTOVER_BUSY ? "a process still writes to it" : "is no batch");
        return false;
    }

    char *aside = NULL;
    int result = -EEXIST;
    for (int64_t stamp = LAST_STAMP; result == -EEXIST; stamp--) {
        free(aside);
        aside = memory_format("%s.B.%" PRIx64, batch->path, (uint64_t)stamp);
        result = file_move(AT_FDCWD, batch->path, AT_FDCWD, aside);
    }
    if (result == 0)
        result = gate_copy_original(gate, batch->draft, aside);
    else if (result == -ENOENT) /* innfeed has just taken it */
        result = 0;
    if (result < 0)
        text_format(error, "cannot add to %s: %s", batch->path, strerror(-result));
    free(aside);
    return result == 0;
}

bool handback_batches_publish(struct handback_batches *batches, struct text *error)
{
    struct gate *gate = batches->gate;
    for (size_t i = 0; i < batches->all.count; i++) {
        const struct handback_batch *batch = pointers_at(&batches->all, i);
        int result;
        while ((result = batch->count > 0 ? gate_publish(gate, batch->draft, batch->path) : 0) ==
               -EEXIST) {
            if (!absorb(gate, batch, error))
                return false;
        }
        if (result < 0) {
            text_add_string(error, gate->error.data);
            return false;
        }
    }
    return true;
}

void handback_batches_free(struct handback_batches *batches)
{
    while (batches->all.count > 0) {
        struct handback_batch *batch = pointers_pop(&batches->all);
        free(batch->directory);
        free(batch->peer);
        free(batch->path);
        free(batch);
    }
    ring_free(&batches->all);
    table_free(&batches->by_path);
}
